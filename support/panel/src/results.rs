//! Synthetic results of realistic shape and size.

use linegauge_schemas::methods::Method;

/// A line each for latency, Model-Based Metrics and capacity. `#` stands for any digit.
const RESULTS: &str = include_str!("results.txt");

/// A synthetic result as JSON: for latency, for Model-Based Metrics, or for capacity if `method` is
/// any other.
pub fn made_up_result(method: &Method, random: &mut fastrand::Rng) -> Vec<u8> {
    let line = [Method::Latency, Method::Mbm].iter().take_while(|each| *each != method).count();
    let template = RESULTS.lines().nth(line).unwrap_or_default().bytes();
    template.map(|byte| if byte == b'#' { random.u8(b'0'..=b'9') } else { byte }).collect()
}
