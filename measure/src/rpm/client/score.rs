//! Computes the score, in round trips per minute, from the probes' times.

use std::time::Duration;

use linegauge_schemas::methods::rpm::{Draft, Parts};

use crate::udp::millis;

/// One probe that has come back.
#[derive(Debug, Clone, Copy)]
pub(super) enum Sample {
    /// On a new connection: the draft's foreign probe.
    New { dns: Option<Duration>, tcp: Duration, tls: Option<Duration>, http: Duration },
    /// On a loaded one: its self probe.
    Loaded(Duration),
}

/// The mean of each part, without the slowest probes beyond the share `kept`.
pub(super) fn trimmed_means<'a>(samples: impl Iterator<Item = &'a Sample>, kept: f64) -> Parts {
    parts(samples, |sorted| {
        let kept = &sorted[..(sorted.len() as f64 * kept - 1e-9).ceil() as usize];
        kept.iter().sum::<Duration>() / kept.len() as u32
    })
}

pub(super) fn medians<'a>(samples: impl Iterator<Item = &'a Sample>) -> Parts {
    parts(samples, |sorted| sorted[sorted.len() / 2])
}

/// The responsiveness, then that of new connections alone, then that of loaded ones.
pub(super) fn responsiveness(parts: &Parts, draft: Draft) -> [Option<f64>; 3] {
    let rpm = |times: &[Option<f64>]| {
        let times: Vec<f64> = times.iter().flatten().copied().collect();
        (!times.is_empty()).then(|| 60_000.0 * times.len() as f64 / times.iter().sum::<f64>())
    };
    let Parts { dns_ms, tcp_ms, tls_ms, http_ms, loaded_http_ms, .. } = *parts;
    let new = rpm(&[dns_ms, tcp_ms, tls_ms, http_ms]);
    let loaded = rpm(&[loaded_http_ms]);
    let whole = new.zip(loaded).and_then(|(new, loaded)| match draft {
        Draft::V00 => rpm(&[dns_ms, tcp_ms, tls_ms, http_ms, loaded_http_ms]),
        _ => Some(new.midpoint(loaded)),
    });
    [whole, new, loaded]
}

fn parts<'a>(
    samples: impl Iterator<Item = &'a Sample>,
    summary: impl Fn(&[Duration]) -> Duration,
) -> Parts {
    let mut times: [Vec<Duration>; 5] = Default::default();
    for sample in samples {
        let own = match *sample {
            Sample::New { dns, tcp, tls, http } => [dns, Some(tcp), tls, Some(http), None],
            Sample::Loaded(http) => [None, None, None, None, Some(http)],
        };
        times.iter_mut().zip(own).for_each(|(times, time)| times.extend(time));
    }
    let [new_connection_probes, loaded_connection_probes] =
        [1, 4].map(|part| times[part].len() as u32);
    let [dns_ms, tcp_ms, tls_ms, http_ms, loaded_http_ms] = times.map(|mut times| {
        times.sort_unstable();
        (!times.is_empty()).then(|| millis(summary(&times)))
    });
    Parts {
        dns_ms,
        tcp_ms,
        tls_ms,
        http_ms,
        loaded_http_ms,
        new_connection_probes,
        loaded_connection_probes,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ms(millis: u64) -> Duration {
        Duration::from_millis(millis)
    }

    fn score(draft: Draft, dns: Option<u64>, tls: Option<u64>) -> [Option<f64>; 3] {
        let samples = [
            Sample::New { dns: dns.map(ms), tcp: ms(10), tls: tls.map(ms), http: ms(20) },
            Sample::Loaded(ms(100)),
        ];
        responsiveness(&trimmed_means(samples.iter(), 0.95), draft)
    }

    #[test]
    fn each_draft_has_its_own_formula() {
        assert_eq!(score(Draft::V09, None, Some(30)), [1800.0, 3000.0, 600.0].map(Some));
        assert_eq!(score(Draft::V09, None, None), [2300.0, 4000.0, 600.0].map(Some));
        assert_eq!(score(Draft::V00, Some(40), Some(30))[0], Some(1500.0));
        assert_eq!(score(Draft::V00, None, Some(70))[0], Some(1200.0));
    }

    #[test]
    fn only_the_slowest_are_trimmed_and_one_kind_alone_makes_no_score() {
        let samples: Vec<_> =
            [1, 5000].into_iter().chain([20; 18]).map(|time| Sample::Loaded(ms(time))).collect();
        let parts = trimmed_means(samples.iter(), 0.95);
        assert_eq!((parts.loaded_http_ms, parts.loaded_connection_probes), (Some(19.0), 20));
        assert_eq!(responsiveness(&parts, Draft::V09)[0], None);
    }
}
