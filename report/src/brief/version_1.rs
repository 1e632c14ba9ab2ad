//! Reading the briefs of release 0.1.0, which have a fixed place for each fact. ClickHouse keeps
//! them for as long as it keeps their records.

use linegauge_schemas::methods::Direction;
use serde::Deserialize;

use super::facts::{Facts, Key, OutageSpan};
use super::source::Source;

#[derive(Deserialize)]
struct FixedLayout {
    /// The rates delivered down and up, or else the median round trip, the RPM, or 1 for a pass.
    values: [Option<f64>; 2],
    traffic_bps: [u64; 2],
    offset_seconds: i64,
    delay_ms: i64,
    loss_ratio: Option<f64>,
    /// Probes sent, lost, and back within 100 ms.
    probes: [Option<u64>; 3],
    outages: Option<Vec<OutageSpan>>,
}

/// Takes the facts off the front of some bytes, and returns the rest.
pub(super) fn take<'a>(source: &[u8], bytes: &'a [u8]) -> postcard::Result<(Facts, &'a [u8])> {
    let (layout, rest) = postcard::take_from_bytes(bytes)?;
    let FixedLayout { values, traffic_bps, offset_seconds, delay_ms, loss_ratio, probes, outages } =
        layout;
    let mut facts = Facts { traffic_bps, offset_seconds, delay_ms, outages, ..Facts::default() };
    let method = postcard::from_bytes::<Source<'_>>(source)?.method;
    let main = match method {
        "capacity" => const { Key::of("sustained_bps") },
        "tcp" => const { Key::of("throughput_bps") },
        "latency" => const { Key::of("rtt_median_ms") },
        "rpm" => const { Key::of("rpm") },
        "mbm" => const { Key::of("verdict") },
        _ => return Ok((facts, rest)),
    };
    facts.put(main, values[0]);
    facts.put(main.towards(Direction::Up), values[1]);
    if method == "latency" {
        facts.put(const { Key::of("loss_ratio") }, loss_ratio);
        let keys = const { [Key::of("sent"), Key::of("lost"), Key::of("within_ms.100")] };
        for (key, count) in keys.into_iter().zip(probes) {
            facts.put(key, count.map(|count| count as f64));
        }
    }
    Ok((facts, rest))
}
