//! Reading the briefs of release 0.1.0, which have a fixed place for each fact. ClickHouse keeps
//! them for as long as it keeps their records.

use linegauge_schemas::methods::{Direction, Method};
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

/// Takes the facts off the front of some bytes, and returns the rest. That release checked no
/// value, so those that cannot be true are left out here.
pub(super) fn take<'a>(source: &[u8], bytes: &'a [u8]) -> postcard::Result<(Facts, &'a [u8])> {
    let (layout, rest) = postcard::take_from_bytes(bytes)?;
    let FixedLayout { values, traffic_bps, offset_seconds, delay_ms, loss_ratio, probes, outages } =
        layout;
    let mut facts =
        Facts { traffic_bps, offset_seconds, delay_ms, outages, ..Facts::default() }.screened();
    let method = postcard::from_bytes::<Source<'_>>(source)?.method;
    let main = match method {
        "capacity" => "sustained_bps",
        "tcp" => "throughput_bps",
        "latency" => "rtt_median_ms",
        "rpm" => "rpm",
        "mbm" => "verdict",
        _ => return Ok((facts, rest)),
    };
    let known = Method::KNOWN.iter().find(|each| each.as_str() == method);
    let fields = known.and_then(Method::description).map_or(&[][..], |method| method.fields);
    let mut put = |name: &str, direction, number: Option<f64>| {
        let Some(number) = number else { return };
        if fields.iter().any(|field| field.name == name && field.plausible.contains(&number)) {
            facts.put(Key::of(name).towards(direction), Some(number));
        }
    };
    put(main, Direction::Down, values[0]);
    put(main, Direction::Up, values[1]);
    if method == "latency" {
        put("loss_ratio", Direction::Down, loss_ratio);
        let sent = probes[0].unwrap_or(u64::MAX);
        for (name, count) in ["sent", "lost", "within_ms.100"].into_iter().zip(probes) {
            put(
                name,
                Direction::Down,
                count.filter(|count| *count <= sent).map(|count| count as f64),
            );
        }
    }
    Ok((facts, rest))
}
