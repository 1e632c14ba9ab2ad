//! Finds the outages among a test's probes, and decides whether each was the line's or the peer's.

use std::ops::Range;
use std::time::Duration;

use linegauge_schemas::methods::latency::Outage;

use super::prober::Sample;
use crate::udp::Time;

/// An outage is at least this many probes lost in a row, over at least this long.
const OUTAGE_PROBES: usize = 3;
const MIN_OUTAGE: Duration = Duration::from_secs(1);

/// A run of losses is the line's own packet loss unless that gives one in fewer tests than this.
const MAX_CHANCE: f64 = 0.01;

/// The first check of a silence has its answer by then, even over a satellite.
const FIRST_CHECK_WITHIN: Duration = Duration::from_secs(3);

#[derive(Debug, Default)]
pub(super) struct Outages {
    pub(super) of_line: Vec<Outage>,
    pub(super) of_peer: Vec<Outage>,
    /// The probes that the peer's outages lost.
    pub(super) excused: Vec<Range<usize>>,
}

/// `reachability` has the host's checks of whether anything answers. Packet loss during the host's
/// own load tests can lengthen an outage, but is no outage by itself.
pub(super) fn find(
    samples: &[Sample],
    period: &Range<Time>,
    reachability: &[(Time, bool)],
) -> Outages {
    let mut found = Outages::default();
    let lost = samples.iter().filter(|sample| sample.rtt.is_none()).count();
    let lost_runs = runs(0..samples.len(), |index| samples[index].rtt.is_none());
    for (run, _) in lost_runs.into_iter().filter(|(_, is_lost)| *is_lost) {
        let during = samples[run.start].sent..=samples[run.end - 1].sent;
        let checks: Vec<_> = reachability.iter().filter(|(at, _)| during.contains(at)).collect();
        // A check that came too late for a short silence, and was answered at once, shows nothing.
        let next = reachability.iter().find(|(at, _)| at > during.end());
        if checks.is_empty()
            && next.is_some_and(|(at, is_up)| *is_up && *at - *during.start() < FIRST_CHECK_WITHIN)
        {
            continue;
        }
        let was_line_up = |index: usize| {
            let later = checks.partition_point(|(at, _)| *at < samples[index].sent);
            checks[later.saturating_sub(1)..].iter().take(1 + later.min(1)).any(|(_, is_up)| *is_up)
        };
        // On a very lossy line, a check gets through while several probes in a row do not.
        let loss_elsewhere = (lost - run.len() + 1) as f64 / (samples.len() - run.len() + 2) as f64;
        let chance = loss_elsewhere.powi(run.len() as i32) * (samples.len() - run.len()) as f64;
        for (part, was_up) in runs(run, was_line_up) {
            let Some(outage) = outage(samples, part.clone(), period) else { continue };
            if !was_up {
                found.of_line.push(outage);
            } else if chance < MAX_CHANCE {
                found.of_peer.push(outage);
                found.excused.push(part);
            }
        }
    }
    found
}

/// Cuts a range wherever `kind` changes.
fn runs(range: Range<usize>, kind: impl Fn(usize) -> bool) -> Vec<(Range<usize>, bool)> {
    let mut runs: Vec<(Range<usize>, bool)> = Vec::new();
    for index in range {
        let kind = kind(index);
        match runs.last_mut() {
            Some((run, same)) if *same == kind => run.end += 1,
            _ => runs.push((index..index + 1, kind)),
        }
    }
    runs
}

/// One that touches an end of the test reaches to it, so that it joins the next test's.
fn outage(samples: &[Sample], run: Range<usize>, period: &Range<Time>) -> Option<Outage> {
    let first = samples[run.start].sent;
    let after = samples.get(run.end).map(|answered| answered.sent);
    let idle = samples[run.clone()].iter().filter(|sample| !sample.is_loaded).count();
    let observed = after.unwrap_or(samples[run.end - 1].sent) - first;
    let start = if run.start == 0 { period.start } else { first };
    (idle >= OUTAGE_PROBES && observed >= MIN_OUTAGE).then(|| Outage {
        start: start.timestamp(),
        length_ms: (after.unwrap_or(period.end) - start).as_millis() as u64,
        probes: run.len() as u32,
        truncated: run.start == 0 || after.is_none(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A probe is sent in the middle of each second, and `x` is a lost one. Checks are made a quarter
    /// of a second later: `+` found the line up, and `-` found nothing. Returns the starts and
    /// lengths of the line's outages and of the peer's, in ms.
    fn found(probes: &str, checks: &str) -> [Vec<(i64, u64)>; 2] {
        let at = |second: usize, millis| {
            Time::from_unix(Duration::from_millis(second as u64 * 1000 + millis))
        };
        let sample = |(second, mark)| Sample {
            sent: at(second, 500),
            is_loaded: false,
            rtt: (mark != 'x').then_some(Duration::from_millis(20)),
            reflected_as: None,
        };
        let samples: Vec<_> = probes.chars().enumerate().map(sample).collect();
        let checks = checks.chars().enumerate().filter(|(_, mark)| *mark != ' ');
        let checks: Vec<_> = checks.map(|(second, mark)| (at(second, 750), mark == '+')).collect();
        let found = find(&samples, &(at(0, 0)..at(probes.len(), 0)), &checks);
        [found.of_line, found.of_peer].map(|outages| {
            outages.iter().map(|each| (each.start.as_millisecond(), each.length_ms)).collect()
        })
    }

    #[test]
    fn a_silence_is_the_peers_only_where_the_line_was_seen_up_during_it() {
        let probes = "..........xxxx..........";
        assert_eq!(found(probes, "          + +"), [vec![], vec![(10_500, 4000)]]);
        for checks in ["", "          - -", "          -  +"] {
            assert_eq!(found(probes, checks), [vec![(10_500, 4000)], vec![]], "{checks:?}");
        }
    }

    #[test]
    fn a_silence_that_was_over_before_it_could_be_checked_is_only_packet_loss() {
        assert_eq!(found("..........xxx...........", "            +"), [vec![], vec![]]);
    }

    #[test]
    fn a_peer_that_stays_silent_after_the_line_is_back_does_not_lengthen_the_outage() {
        assert_eq!(
            found("..........xxxxxxxx......", "          - - - +"),
            [vec![(10_500, 5000)], vec![(15_500, 3000)]]
        );
    }

    #[test]
    fn an_outage_at_an_end_of_the_test_reaches_to_that_end() {
        assert_eq!(found("xxx....xxx", ""), [vec![(0, 3500), (7500, 2500)], vec![]]);
    }

    #[test]
    fn a_lossy_line_is_not_excused_by_a_check_that_got_through() {
        assert_eq!(found(".x..xx.x.xxx.x..x.xx..x.", "         +"), [vec![], vec![]]);
    }
}
