//! Kinds of access line, as defaults for a [`Line`](super::Line)'s flags.

/// Each has typical properties for its technology. None is a capture of one real line.
const PROFILES: [(&str, &str); 6] = [
    ("cable", "rate=200Mbit/s up_rate=20Mbit/s rtt=14ms queue=60ms grant_cycle=4ms wander=4ms"),
    ("pon", "rate=300Mbit/s up_rate=100Mbit/s rtt=4ms queue=20ms grant_cycle=1ms"),
    ("dsl", "rate=40Mbit/s up_rate=8Mbit/s rtt=24ms queue=120ms loss=0.3% loss_burst=8ms"),
    (
        "4g",
        "rate=50Mbit/s up_rate=12Mbit/s rtt=36ms queue=300ms grant_cycle=8ms wander=25ms \
         swing=35% swing_every=230ms",
    ),
    (
        "low-orbit",
        "rate=100Mbit/s up_rate=12Mbit/s rtt=30ms queue=100ms grant_cycle=4ms wander=20ms \
         swing=20% swing_every=410ms stall=100ms stall_every=1900ms loss=0.2%",
    ),
    (
        "geostationary",
        "rate=30Mbit/s up_rate=3Mbit/s rtt=600ms queue=600ms grant_cycle=10ms wander=30ms",
    ),
];

/// The profiles' names.
pub fn profiles() -> [&'static str; 6] {
    PROFILES.map(|(name, _)| name)
}

/// The value of a flag under each profile that sets it, as clap takes them.
pub(super) fn defaults(flag: &str) -> Vec<(&'static str, &'static str, Option<&'static str>)> {
    let value = |settings: &'static str| {
        settings.split_whitespace().find_map(|each| each.strip_prefix(flag)?.strip_prefix('='))
    };
    let default = |(name, settings)| Some(("profile", name, Some(value(settings)?)));
    PROFILES.into_iter().filter_map(default).collect()
}
