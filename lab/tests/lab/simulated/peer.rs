//! Whom a peer serves, and how much.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::rc::Rc;
use std::time::Duration;

use linegauge_lab::Packet;
use linegauge_measure::capacity::Gate;
use linegauge_measure::{PORT, Verdict};
use linegauge_schemas::PeerKey;

use super::*;

const BRIEF: &str = "--rate 1Mbit/s --duration 1s";

fn key(id: u8, key: &str) -> PeerKey {
    PeerKey { id, key: key.into() }
}

fn keyed_peer() -> Simulation {
    let mut network = simulation("", 0);
    network.gate = Gate::new(Some(vec![key(0, "old"), key(7, "new")]));
    network
}

fn victim() -> SocketAddr {
    "203.0.113.9:7".parse().unwrap()
}

#[test]
fn only_holders_of_a_key_are_served() {
    let mut network = keyed_peer();
    assert!(
        measured(run_with_key(&mut network, BRIEF, &Key::Required(key(7, "new")))).main.flows[0]
            .authenticated
    );
    for wrong in [Key::None, Key::Offered(key(7, "old")), Key::Required(key(1, "new"))] {
        assert_ends(
            &run_with_key(&mut network, BRIEF, &wrong),
            Outcome::Failed,
            Reason::PeerRefused,
        );
    }
    assert_eq!(network.verdicts[1..], [Verdict::Unauthorised; 3]);
}

#[test]
fn an_open_peer_is_used_only_if_the_key_is_optional() {
    let mut network = simulation("", 0);
    assert!(
        !measured(run_with_key(&mut network, BRIEF, &Key::Offered(key(0, "old")))).main.flows[0]
            .authenticated
    );
    assert_ends(
        &run_with_key(&mut network, BRIEF, &Key::Required(key(0, "old"))),
        Outcome::Failed,
        Reason::PeerRefused,
    );
}

#[test]
fn a_client_whose_clock_is_years_out_learns_the_time_from_the_refusal() {
    for direction in DIRECTIONS {
        let mut network = keyed_peer();
        network.client_clock_lag = Duration::from_secs(5 * 365 * 86_400);
        let result = measured(run_with_key(&mut network, direction, &Key::Required(key(0, "old"))));
        assert_near(result.max_bps, 100.0, 0.1, direction);
        assert_eq!(network.verdicts, [Verdict::Unauthorised, Verdict::Admitted]);
    }
}

#[test]
fn a_captured_setup_is_of_no_use_soon_or_later() {
    let mut network = keyed_peer();
    let captured = Rc::new(RefCell::new(None));
    let tap = captured.clone();
    network.tamper = Box::new(move |_, packet| {
        tap.borrow_mut().get_or_insert_with(|| packet.clone());
        true
    });
    measured(run_with_key(&mut network, BRIEF, &Key::Required(key(0, "old"))));

    let setup = captured.borrow().clone().unwrap();
    for (from, wait) in [(setup.from, 1), (victim(), 20), (victim(), 1)] {
        network.inject(Packet { from, ..setup.clone() });
        network.idle(Duration::from_secs(wait));
    }
    assert_eq!(
        network.verdicts,
        [Verdict::Admitted, Verdict::Repeated, Verdict::Replayed, Verdict::Unauthorised]
    );
}

/// An attacker who sees nothing that is sent to the victim, but knows the test port, speaks in
/// the victim's name. Returns the bytes that the victim is sent.
fn bytes_sent_to_a_victim(foreign: bool) -> usize {
    // The attacker's script is a real client's packets, from a run against a twin of the peer.
    let script = Rc::new(RefCell::new(Vec::new()));
    let tap = script.clone();
    let mut twin = simulation("", 1);
    twin.tamper = Box::new(move |time, packet| {
        if foreign {
            hide_extension(&mut packet.payload);
        }
        tap.borrow_mut()
            .extend(packet.to.ip().to_string().starts_with("198").then(|| (time, packet.clone())));
        true
    });
    measured(run(&mut twin, "--rate 50Mbit/s --duration 5s"));

    let received = Rc::new(RefCell::new(0));
    let meter = received.clone();
    let mut network = simulation("", 2);
    network.tamper = Box::new(move |_, packet| {
        *meter.borrow_mut() += if packet.to == victim() { packet.payload.len() } else { 0 };
        true
    });
    let script = script.borrow();
    assert!(script.iter().any(|(_, packet)| is_status(&packet.payload)));
    let test_port = script[1].1.to.port() - 1;
    for pair in script.windows(2) {
        let [(time, packet), (next, _)] = pair else { unreachable!() };
        let to = SocketAddr::new(
            packet.to.ip(),
            if packet.to.port() == PORT { PORT } else { test_port },
        );
        network.inject(Packet { from: victim(), to, ..packet.clone() });
        network.idle(*next - *time);
    }
    assert_eq!(network.verdicts, [Verdict::Admitted]);
    received.take()
}

#[test]
fn a_forged_source_is_not_flooded() {
    // More than a Setup's answer and a Null shows that the forgery did reach the test port.
    for foreign in [false, true] {
        let bytes = bytes_sent_to_a_victim(foreign);
        assert!((200..15_000).contains(&bytes), "{bytes} bytes");
    }
}

#[test]
fn a_client_behind_a_nat_that_changes_address_and_port_is_served() {
    for direction in DIRECTIONS {
        let mut network = keyed_peer();
        let mut inside = None;
        network.tamper = Box::new(move |_, packet| {
            if packet.to.ip().to_string().starts_with("198") {
                inside = Some(packet.from);
                packet.from =
                    if packet.to.port() == PORT { "203.0.113.1:1001" } else { "203.0.113.2:1002" }
                        .parse()
                        .unwrap();
                return true;
            }
            let mapped = (packet.from.port() == PORT) == (packet.to.port() == 1001);
            packet.to = inside.unwrap();
            mapped
        });
        assert_near(
            measured(run_with_key(&mut network, direction, &Key::Required(key(0, "old")))).max_bps,
            100.0,
            0.1,
            direction,
        );
    }
}

#[test]
fn a_full_peer_is_a_skip() {
    let mut network = simulation("", 0);
    network.grant = None;
    assert_ends(&run(&mut network, ""), Outcome::Skipped, Reason::PeerBusy);
}

#[test]
fn the_peers_rate_cap_is_not_reported_as_the_lines_rate() {
    for flags in
        ["", "--direction up", "--search b", "--search c --direction up", "--rate 80Mbit/s"]
    {
        let mut network = simulation("--rate 100Mbit/s", 0);
        network.grant.as_mut().unwrap().ceiling_bps = 40_000_000;
        let conclusion = run(&mut network, flags);
        assert_ends(&conclusion, Outcome::Inconclusive, Reason::RateCapped);
        assert_near(conclusion.result.unwrap().max_bps, 40.0, 0.5, flags);
    }
}

#[test]
fn a_cap_just_above_the_line_is_no_limit() {
    let mut network = simulation("--rate 100Mbit/s", 0);
    network.grant.as_mut().unwrap().ceiling_bps = 105_000_000;
    assert_near(measured(run(&mut network, "")).max_bps, 100.0, 0.1, "capped at 105");
}

#[test]
fn the_peer_shortens_a_test_that_is_too_long() {
    let mut network = simulation("--rate 5Mbit/s", 0);
    network.grant.as_mut().unwrap().longest = Duration::from_secs(6);
    let result = measured(run(&mut network, "--duration 30s"));
    assert_eq!((result.parameters.duration_ms, result.main.intervals.len()), (6000, 6));
}

#[test]
fn the_peer_ends_a_test_whose_client_never_does() {
    let mut network = simulation("--rate 5Mbit/s", 0);
    network.tamper = Box::new(|_, packet| {
        if is_status(&packet.payload) {
            packet.payload[2] = 0;
        }
        true
    });
    measured(run(&mut network, "--duration 2s"));
    network.idle(Duration::from_secs(1));
    assert_eq!(network.open_sessions(), 0);
}

#[test]
fn a_cap_is_seen_through_delay_that_looks_like_a_queue() {
    let mut network = simulation("--rate 300Mbit/s --reorder 97% --reorder-by 15ms", 0);
    network.grant.as_mut().unwrap().ceiling_bps = 20_000_000;
    assert_ends(&run(&mut network, ""), Outcome::Inconclusive, Reason::RateCapped);
}

#[test]
fn a_trickle_of_load_does_not_buy_a_stream_of_status() {
    let mut network = simulation("", 0);
    let mut loads = 0;
    network.tamper = Box::new(move |time, packet| {
        hide_extension(&mut packet.payload);
        let due = is_load(&packet.payload) && time.as_secs() >= 2 * loads;
        loads += u64::from(due);
        packet.payload.truncate(if due { 32 } else { usize::MAX });
        due || !is_load(&packet.payload)
    });
    run(&mut network, "--direction up");
    assert!(network.totals()[0].bytes < 7000, "{:?}", network.totals());
}
