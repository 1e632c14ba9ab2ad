use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::api::Instance;

use super::Verdict::{Copy, Incumbent, Newcomer, Readmitted};
use super::*;
use crate::storage::Instances;

const DAY: i64 = 86_400;

/// The pulls made with one credential, which are due every 30 s.
#[derive(Default)]
struct Calls(Instances);

struct Gateway {
    instance: Instance,
    was_refused: bool,
}

impl Gateway {
    fn new(host: u64) -> Self {
        Self { instance: Instance { host, run: host << 32 }, was_refused: false }
    }

    fn restart(&mut self) {
        self.instance.run += 1;
    }

    fn reboot(&mut self) {
        self.instance.host += 1_000_000;
        self.restart();
    }
}

impl Calls {
    /// An agent whose copy has been refused at 100 s.
    fn cloned() -> (Self, Gateway, Gateway) {
        let mut calls = Self::default();
        let [mut original, mut copy] = [1, 2].map(Gateway::new);
        for (second, verdict) in [(30, Newcomer), (60, Newcomer), (90, Copy)] {
            assert_eq!(calls.pull(&mut original, second), Incumbent);
            assert_eq!(calls.pull(&mut copy, second + 10), verdict);
            assert!(calls.takes_from(&original) && !calls.takes_from(&copy));
        }
        (calls, original, copy)
    }

    fn pull(&mut self, gateway: &mut Gateway, second: i64) -> Verdict {
        let pull = Pull {
            instance: gateway.instance,
            was_refused: gateway.was_refused,
            handover: SignedDuration::from_secs(70),
            now: Timestamp::from_second(second).unwrap(),
        };
        let verdict = judge(&mut self.0, pull);
        gateway.was_refused = verdict == Copy;
        verdict
    }

    fn takes_from(&self, gateway: &Gateway) -> bool {
        may_deliver(&self.0, gateway.instance)
    }
}

#[test]
fn pulls_and_restarts_of_one_host_change_nothing() {
    let mut calls = Calls::default();
    let mut gateway = Gateway::new(1);
    calls.pull(&mut gateway, 0);
    let first = calls.0.clone();
    for second in 1..5 {
        gateway.restart();
        assert_eq!(calls.pull(&mut gateway, second), Incumbent);
        assert_eq!(calls.0, first);
    }
}

#[test]
fn a_rebooted_gateway_succeeds_itself_despite_a_late_pull_from_before() {
    let mut calls = Calls::default();
    let [mut before, mut after] = [1, 2].map(Gateway::new);
    calls.pull(&mut before, 0);
    assert_eq!(calls.pull(&mut after, 30), Newcomer);
    calls.pull(&mut before, 31);
    let verdicts = [60, 90, 120, 150].map(|second| calls.pull(&mut after, second));
    assert_eq!(verdicts, [Newcomer, Newcomer, Newcomer, Incumbent]);
    assert!(calls.takes_from(&after));
}

/// Restarts, reboots, moves back to an earlier host, steps of the controller's clock and restores of
/// its registry come in every order.
#[test]
fn one_gateway_at_a_time_is_never_a_copy_and_always_gets_to_deliver() {
    const EVENTS: u32 = 6;
    const STEPS: u32 = 6;
    for history in 0..EVENTS.pow(STEPS) {
        let mut calls = Calls::default();
        let mut backup = Instances::default();
        let mut gateway = Gateway::new(1);
        let mut second = 0;
        for step in 0..STEPS {
            match history / EVENTS.pow(step) % EVENTS {
                0 => gateway.reboot(),
                1 => {
                    gateway.instance.host = 1;
                    gateway.restart();
                }
                2 => std::mem::swap(&mut calls.0, &mut backup),
                3 => second += 2 * DAY,
                4 => second -= 2 * DAY,
                _ => {}
            }
            second += 30;
            assert_ne!(calls.pull(&mut gateway, second), Copy, "history {history}");
        }
        calls.pull(&mut gateway, second + 70);
        assert!(calls.takes_from(&gateway), "history {history}");
    }
}

#[test]
fn a_gateway_that_keeps_rebooting_gets_to_deliver_and_takes_bounded_room() {
    let mut calls = Calls::default();
    let mut gateway = Gateway::new(1);
    let mut deliveries = 0;
    for second in 0..=700 {
        gateway.reboot();
        deliveries += usize::from(calls.pull(&mut gateway, second) == Incumbent);
        assert!(serde_json::to_string(&calls.0).unwrap().len() < 1000);
    }
    assert_eq!(deliveries, 10);
}

#[test]
fn a_copy_stays_refused_while_either_gateway_reboots_and_the_original_is_off_for_a_night() {
    let (mut calls, mut original, mut copy) = Calls::cloned();
    copy.reboot();
    assert_eq!(calls.pull(&mut copy, DAY / 2), Copy);
    original.reboot();
    assert_eq!(calls.pull(&mut original, DAY / 2 + 1), Incumbent);
    assert_eq!(calls.pull(&mut copy, DAY + 200), Copy);
}

#[test]
fn a_copy_whose_refusal_is_lost_is_refused_again() {
    let (mut calls, mut original, mut copy) = Calls::cloned();
    copy.was_refused = false;
    assert_eq!(calls.pull(&mut copy, 101), Newcomer);
    calls.pull(&mut original, 120);
    calls.pull(&mut original, 150);
    assert_eq!(calls.pull(&mut copy, 151), Copy);
}

#[test]
fn a_copy_does_not_become_the_agent_of_a_registry_that_has_forgotten_both() {
    let (_, mut original, mut copy) = Calls::cloned();
    let mut restored = Calls::default();
    assert_eq!(restored.pull(&mut copy, 200), Copy);
    assert_eq!(restored.pull(&mut original, 201), Incumbent);
}

#[test]
fn a_copy_takes_over_after_a_silent_day_until_the_original_returns() {
    let (mut calls, mut original, mut copy) = Calls::cloned();
    let verdicts = [99, 100, 130, 170].map(|second| calls.pull(&mut copy, DAY + second));
    assert_eq!(verdicts, [Copy, Readmitted, Newcomer, Incumbent]);
    assert_eq!(calls.pull(&mut original, 2 * DAY), Incumbent);
    assert!(calls.takes_from(&original) && !calls.takes_from(&copy));
}

#[test]
fn a_leap_of_the_controllers_clock_does_not_let_a_copy_deliver() {
    let (mut calls, mut original, mut copy) = Calls::cloned();
    for (second, verdict) in [(0, Readmitted), (30, Newcomer), (60, Copy)] {
        assert_eq!(calls.pull(&mut copy, 700 * DAY + second), verdict);
        assert!(!calls.takes_from(&copy));
        calls.pull(&mut original, 700 * DAY + second + 1);
    }
}

#[test]
fn an_agent_is_cloned_until_an_hour_after_its_copy_stops() {
    let (mut calls, mut original, mut copy) = Calls::cloned();
    calls.pull(&mut copy, 3000);
    for (second, is_cloned) in [(6599, true), (6600, false)] {
        calls.pull(&mut original, second);
        assert_eq!(calls.0.cloned.is_some(), is_cloned);
    }
}

#[test]
fn each_of_many_gateways_with_one_image_is_refused_in_turn() {
    let mut calls = Calls::default();
    let mut gateways: Vec<_> = (1..=100).map(Gateway::new).collect();
    for round in 0..30 {
        for gateway in &mut gateways {
            calls.pull(gateway, 30 * round);
        }
        assert!(calls.takes_from(&gateways[0]));
    }
    assert!(gateways[1..].iter().all(|gateway| gateway.was_refused));
}
