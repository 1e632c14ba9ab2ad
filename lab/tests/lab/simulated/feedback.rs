//! What a sender does when Status is lost (RFC 9097 section 8.1).

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use super::*;

/// Runs a test that loses each Status in a span of milliseconds. Returns the Mbit/s of load that
/// was sent in other spans.
fn rates_around_a_gap<const N: usize>(
    flags: &str,
    gap: Range<u128>,
    spans: [Range<u128>; N],
) -> [f64; N] {
    let load = Rc::new(RefCell::new(Vec::new()));
    let tap = load.clone();
    let mut network = simulation("--rate 100Mbit/s", 0);
    let mut first = None;
    network.tamper = Box::new(move |time, packet| {
        let millis = (time - *first.get_or_insert(time)).as_millis();
        if is_load(&packet.payload) {
            tap.borrow_mut().push((millis, packet.payload.len() + 28));
        }
        !(is_status(&packet.payload) && gap.contains(&millis))
    });
    measured(run(&mut network, &format!("--duration 5s {flags}")));
    spans.map(|span| {
        let load = load.borrow();
        let sent = load.iter().filter(|(millis, _)| span.contains(millis));
        sent.map(|(_, bytes)| *bytes as f64).sum::<f64>() * 8.0
            / 1e3
            / (span.end - span.start) as f64
    })
}

#[test]
fn a_sender_steps_down_without_feedback_and_returns_with_it() {
    for direction in DIRECTIONS {
        for search in ["adaptive", "b"] {
            let flags = format!("--search {search} {direction}");
            let [early, late, after] =
                rates_around_a_gap(&flags, 2500..3300, [2520..2620, 3200..3300, 3370..3420]);
            // 750 ms into the gap, about twelve timeouts have passed, each worth 1 Mbit/s.
            assert!((10.0..14.5).contains(&(early - late)), "{flags}: {early}, then {late}");
            assert!(after > early - 3.0, "{flags}: {early}, and {after} afterwards");
        }
    }
}

#[test]
fn a_fixed_rate_is_held_through_a_gap_in_feedback() {
    for direction in DIRECTIONS {
        let flags = format!("--rate 50Mbit/s {direction}");
        let [late] = rates_around_a_gap(&flags, 2500..3300, [const { 3200..3300 }; 1]);
        assert_near((late * 1e6) as u64, 50.0, 1.0, direction);
    }
}

#[test]
fn runs_of_lost_status_do_not_move_the_result_even_on_a_slow_line() {
    for (megabits, gap_ms) in [(2.0, 200), (2.0, 400), (50.0, 200), (50.0, 400)] {
        for direction in DIRECTIONS {
            let mut network = simulation(&format!("--rate {megabits}Mbit/s"), 0);
            network.tamper = Box::new(move |time, packet| {
                !is_status(&packet.payload) || time.as_millis() % 1300 < 1300 - gap_ms
            });
            let case = format!("{direction}, gaps of {gap_ms} ms");
            assert_near(measured(run(&mut network, direction)).sustained_bps, megabits, 0.2, &case);
        }
    }
}
