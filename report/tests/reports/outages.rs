//! Outages, over latency tests that follow each other a minute at a time.

use super::*;

/// Each minute is `None` if it was not seen, or else the seconds from and to which it was down.
/// Returns the most outages over 30 s that there can have been, the estimate, and the least.
fn outages(minutes: &[Option<(i64, i64)>]) -> [Option<f64>; 3] {
    every(1, minutes)
}

fn every(spacing: i64, minutes: &[Option<(i64, i64)>]) -> [Option<f64>; 3] {
    let test = |(minute, down): (i64, &Option<(i64, i64)>)| {
        let start = START + SignedDuration::from_mins(spacing * minute);
        let mut slot = match *down {
            None => slot("a", 0, "latency", Outcome::Unreported),
            Some((0, 60)) => slot("a", 0, "latency", Outcome::Failed).because(Reason::LineDown),
            Some((from, to)) => {
                let outage = json!({
                    "start": start + SignedDuration::from_secs(from), "length_ms": (to - from) * 1000,
                    "probes": to - from, "truncated": from == 0 || to == 60,
                });
                result(
                    "a",
                    0,
                    "latency",
                    json!({ "outages": Vec::from_iter((to > from).then_some(outage)) }),
                )
            }
        };
        slot.0.slot = start;
        slot.0.planned = start;
        slot.0.started = None;
        slot
    };
    let slots: Vec<_> = (0..).zip(minutes).map(test).collect();
    range(figure(&report(&slots), "outages"), minutes.len() as f64 / 1440.0)
}

const UP: Option<(i64, i64)> = Some((0, 0));
const DOWN: Option<(i64, i64)> = Some((0, 60));

#[test]
fn pieces_are_joined_before_their_length_is_judged() {
    assert_eq!(outages(&[UP, Some((40, 60)), Some((0, 15)), UP]), [Some(1.0); 3]);
    assert_eq!(outages(&[UP, Some((50, 60)), Some((0, 15)), UP]), [Some(0.0); 3]);
    assert_eq!(
        outages(&[UP, Some((50, 60)), DOWN, DOWN, Some((0, 5)), Some((10, 45))]),
        [Some(2.0); 3]
    );
    assert_eq!(outages(&[UP, Some((50, 60)), UP, Some((10, 40))]), [Some(0.0); 3]);
}

#[test]
fn what_was_not_seen_widens_the_bounds() {
    assert_eq!(outages(&[UP, None, UP]), [Some(3.0), Some(0.0), Some(0.0)]);
}

#[test]
fn tests_with_gaps_between_them_count_what_they_saw_become_long_in_the_time_that_they_could() {
    assert_eq!(every(60, &[Some((58, 60)), Some((0, 50)), DOWN]), [Some(0.0); 3]);
    assert_eq!(every(60, &[UP, Some((20, 60))]), [Some(2.0); 3]);
}
