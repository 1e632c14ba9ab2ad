//! Times the line before it is loaded.

use std::time::Duration;

use linegauge_schemas::methods::rpm::Parts;
use tokio::time::{Instant, timeout_at};

use super::score::{Sample, medians};
use crate::Failure;

/// The idle line gets this many probes, or as many as start in this time.
const PROBES: usize = 9;
const TIME: Duration = Duration::from_secs(1);
const TIMEOUT: Duration = Duration::from_secs(8);

/// Each step of a probe is one round trip. One that takes this much longer than another has waited
/// for a retransmission.
const STALL: Duration = Duration::from_millis(900);

/// On a very slow line every TLS handshake looks stalled, so this many are taken as they are.
const MAX_STALLED: usize = 3;

/// The median times of `probe`, or `None` if it never came back.
pub(super) async fn measure(
    probe: impl AsyncFn() -> Result<Sample, Failure>,
) -> Result<Option<Parts>, Failure> {
    let began = Instant::now();
    let mut samples = Vec::new();
    while needs_more(&samples, began.elapsed()) {
        let Ok(sample) = timeout_at(began + TIMEOUT, probe()).await else { break };
        samples.push(sample?);
    }
    Ok(summary(samples))
}

fn needs_more(samples: &[Sample], elapsed: Duration) -> bool {
    (samples.len() < MAX_STALLED && samples.iter().all(has_stalled))
        || (samples.len() < PROBES && elapsed < TIME)
}

fn summary(mut samples: Vec<Sample>) -> Option<Parts> {
    if !samples.iter().all(has_stalled) {
        samples.retain(|sample| !has_stalled(sample));
    }
    (!samples.is_empty()).then(|| medians(samples.iter()))
}

fn has_stalled(sample: &Sample) -> bool {
    let Sample::New { tcp, tls, http, .. } = *sample else { return false };
    let tls = tls.unwrap_or(tcp);
    tcp.max(tls).max(http) > tcp.min(tls).min(http) + STALL
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(millis: [u64; 3]) -> Sample {
        let [tcp, tls, http] = millis.map(Duration::from_millis);
        Sample::New { dns: None, tcp, tls: Some(tls), http }
    }

    #[test]
    fn a_probe_that_met_an_outage_is_not_the_idle_latency() {
        let stalled = sample([3020, 20, 20]);
        assert!(needs_more(&[stalled], Duration::from_secs(3)));
        let samples = vec![stalled, sample([20; 3])];
        assert!(!needs_more(&samples, Duration::from_secs(3)));
        assert_eq!(summary(samples).unwrap().tcp_ms, Some(20.0));
    }

    #[test]
    fn a_long_or_a_slow_path_keeps_its_probes() {
        assert!(!needs_more(&[sample([600; 3])], Duration::from_secs(2)));
        let slow = vec![sample([50, 1200, 90]); 3];
        assert!(!needs_more(&slow, Duration::from_secs(4)));
        assert_eq!(summary(slow).unwrap().tls_ms, Some(1200.0));
    }
}
