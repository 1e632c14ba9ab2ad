//! RFC 9946 on the wire: the extension's numbers, the modes of authentication, and fixed rates.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use linegauge_lab::Packet;
use linegauge_measure::capacity::Gate;
use linegauge_measure::latency::Reflector;
use linegauge_measure::{PORT, Verdict};
use linegauge_schemas::PeerKey;
use linegauge_schemas::methods::capacity::Search;

use super::*;

/// The offset of `authMode` in Setup (figure 2).
const SETUP_MODE: usize = 15;

fn key() -> PeerKey {
    PeerKey { id: 7, key: "sesame".into() }
}

fn keyed_peer(line: &str) -> Simulation {
    let mut network = simulation(line, 0);
    network.gate = Gate::new(Some(vec![key()]));
    network.reflector = Reflector::new(Some(&[key()]));
    network
}

fn id(pdu: &[u8]) -> u16 {
    u16::from_be_bytes([pdu[0], pdu[1]])
}

/// Keeps the first bytes of each PDU as it was sent, and then lets `tamper` at it.
fn capture(
    network: &mut Simulation,
    mut tamper: impl FnMut(&mut Packet) -> bool + 'static,
) -> Rc<RefCell<Vec<Vec<u8>>>> {
    let pdus = Rc::new(RefCell::new(Vec::new()));
    let tap = pdus.clone();
    network.tamper = Box::new(move |_, packet| {
        tap.borrow_mut().push(packet.payload.iter().copied().take(256).collect());
        tamper(packet)
    });
    pdus
}

/// Asserts that every number is one that section 12.3 assigns, or leaves for private use.
#[track_caller]
fn assert_takes_no_number(pdus: &[Vec<u8>]) {
    for pdu in pdus {
        let is_allowed = match id(pdu) {
            0x7FE1..=0x7FFF | 0xDEAD => true,
            0xACE1 => pdu.len() == 56 && pdu[14] <= 0x03,
            0xACE2 => pdu.len() == 104 && pdu[25] <= 0x03 && pdu[26] <= 1,
            0xBEEF => pdu[3] <= 1,
            0xFEED => pdu.len() == 204 && pdu[3] <= 1,
            _ => false,
        };
        assert!(is_allowed, "{pdu:02X?}");
    }
}

/// Makes the peer ignore the private Setup, as any other server does.
fn is_not_private_setup(packet: &Packet) -> bool {
    id(&packet.payload) != 0x7FE1
}

/// Makes the peer refuse mode 2, and puts `echoed` where its refusal has the mode.
fn lack_mode_2(packet: &mut Packet, echoed: u8) {
    if is_setup(&packet.payload) {
        let mode = &mut packet.payload[SETUP_MODE];
        *mode = match *mode {
            2 => 60,
            60 => echoed,
            other => other,
        };
    }
}

#[test]
fn the_extension_uses_only_private_numbers() {
    let mut ids = BTreeSet::new();
    for direction in DIRECTIONS {
        let mut network = keyed_peer("--rate 20Mbit/s");
        network.grant.as_mut().unwrap().ceiling_bps = 10_000_000;
        let pdus = capture(&mut network, |_| true);
        let conclusion = run_with_key(&mut network, direction, &Key::Required(key()));
        assert_ends(&conclusion, Outcome::Inconclusive, Reason::RateCapped);
        assert_takes_no_number(&pdus.borrow());
        ids.extend(pdus.borrow().iter().map(|pdu| id(pdu)));
    }
    assert!((0x7FE1..=0x7FE5).all(|id| ids.contains(&id)), "{ids:04X?}");
}

#[test]
fn another_server_gets_mode_2_or_else_mode_1_and_no_number_that_is_not_ours() {
    type Server = fn(&mut Packet) -> bool;
    let servers: [(Server, u8); 3] = [
        (|_| true, 2),
        (
            |packet| {
                lack_mode_2(packet, 2);
                true
            },
            1,
        ),
        (|packet| !is_setup(&packet.payload) || packet.payload[SETUP_MODE] != 2, 1),
    ];
    for (server, mode) in servers {
        for direction in DIRECTIONS {
            let mut network = keyed_peer("--rate 20Mbit/s");
            let pdus =
                capture(&mut network, move |packet| is_not_private_setup(packet) && server(packet));
            let flags = format!("--ecn {direction}");
            let result = measured(run_with_key(&mut network, &flags, &Key::Required(key())));
            assert_near(result.max_bps, 20.0, 0.5, direction);
            // A standard Status has no room for both a signature and a count of marks.
            assert_eq!((result.search, result.parameters.ecn), (Search::B, mode == 1));

            let pdus = pdus.borrow();
            assert_takes_no_number(&pdus);
            assert!(pdus.iter().filter(|pdu| is_status(pdu)).all(|pdu| pdu[163] == mode));
        }
    }
}

#[test]
fn a_peer_that_answers_as_release_0_1_does_is_given_that_releases_numbers() {
    for (rtt, has_key) in [(20, true), (20, false), (600, true), (600, false)] {
        let line = format!("--rate 20Mbit/s --rtt {rtt}ms");
        let mut network = if has_key { keyed_peer(&line) } else { simulation(&line, 0) };
        // To that release, the private Setup is a STAMP probe, and any flow may use the extension.
        let pdus = capture(&mut network, move |packet| {
            if id(&packet.payload) == 0x7FE1 {
                packet.payload[1] = 0xFF;
            } else if is_setup(&packet.payload) && !has_key {
                packet.payload[14] = if packet.to.port() == PORT { 0x41 } else { 0x01 };
            } else if packet.from.port() == PORT && packet.payload[24..26] == [0x7F, 0xFF] {
                packet.payload[25] = 0xE1;
            }
            lack_mode_2(packet, 0);
            true
        });
        let key = if has_key { Key::Required(key()) } else { Key::None };
        let result = measured(run_with_key(&mut network, "", &key));
        assert_eq!(result.search, Search::Adaptive, "{rtt} ms, {key:?}");
        assert_near(result.sustained_bps, 20.0, 0.2, &line);

        let pdus = pdus.borrow();
        assert!(pdus.iter().any(|pdu| id(pdu) == 0x4C47));
        assert!(pdus.iter().any(|pdu| (id(pdu), pdu.len(), pdu[26]) == (0xACE2, 124, 0x80)));
        let admitted = network.verdicts.iter().filter(|each| **each == Verdict::Admitted);
        assert_eq!(admitted.count(), 1, "{rtt} ms, {key:?}");
    }
}

#[test]
fn lost_or_slow_answers_neither_hide_the_extension_nor_take_a_second_place() {
    for (rtt, lost_requests, lost_answers) in [(600, 0, 0), (20, 2, 0), (20, 0, 3)] {
        let mut network = keyed_peer(&format!("--rate 10Mbit/s --rtt {rtt}ms"));
        let mut to_lose: [u32; 2] = [lost_answers, lost_requests];
        capture(&mut network, move |packet| {
            let left = &mut to_lose[usize::from(packet.to.port() == PORT)];
            let is_lost = is_setup(&packet.payload) && *left > 0;
            *left -= u32::from(is_lost);
            !is_lost
        });
        let result = measured(run_with_key(&mut network, "", &Key::Required(key())));
        assert_eq!(result.search, Search::Adaptive);
        let (first, rest) = network.verdicts.split_first().unwrap();
        assert_eq!(*first, Verdict::Admitted);
        assert!(!rest.is_empty() && rest.iter().all(|each| *each == Verdict::Repeated), "{rest:?}");
    }
}

#[test]
fn with_a_key_a_status_that_was_changed_on_the_way_is_ignored() {
    for direction in DIRECTIONS {
        let run_with_false_stops = |mut network: Simulation, key: Key| {
            let mut statuses = 0;
            capture(&mut network, move |packet| {
                statuses += u32::from(is_status(&packet.payload));
                if is_status(&packet.payload) && statuses % 10 == 0 {
                    packet.payload[2] = 2;
                }
                true
            });
            run_with_key(&mut network, direction, &key)
        };
        let line = "--rate 20Mbit/s";
        let unsigned = run_with_false_stops(simulation(line, 0), Key::None);
        assert_ends(&unsigned, Outcome::Failed, Reason::Interrupted);
        let signed = run_with_false_stops(keyed_peer(line), Key::Required(key()));
        assert_near(measured(signed).sustained_bps, 20.0, 0.2, direction);
    }
}

#[test]
fn a_signed_status_carries_congestion_marks() {
    for direction in DIRECTIONS {
        let mut network = keyed_peer("--rate 20Mbit/s --codel --queue 1s");
        let flags = format!("--ecn {direction}");
        let result = measured(run_with_key(&mut network, &flags, &Key::Required(key())));
        let last = result.main.intervals.last().unwrap();
        assert!((1..=last.packets).contains(&last.ce_marked), "{last:?}");
        assert_eq!(result.main.ecn_bleached, Some(false));
    }
}

#[test]
fn a_peer_that_refuses_fixed_rates_says_so_and_still_searches() {
    for (is_foreign, advice) in [(false, "refuses fixed rates"), (true, "in place of a fixed rate")]
    {
        let mut network = simulation("--rate 20Mbit/s", 0);
        network.gate.refuse_fixed_rates();
        let pdus = capture(&mut network, move |packet| !is_foreign || is_not_private_setup(packet));
        let refused = run(&mut network, "--rate 5Mbit/s");
        assert_ends(&refused, Outcome::Failed, Reason::PeerRefused);
        assert!(refused.detail.as_ref().unwrap().contains(advice), "{refused:?}");
        assert!(!pdus.borrow().iter().any(|pdu| is_load(pdu)));

        let unverified = run(&mut network, "--verify");
        assert!(unverified.detail.as_ref().unwrap().contains(advice), "{unverified:?}");
        let result = measured(unverified);
        assert_near(result.max_bps, 20.0, 0.5, advice);
        assert_eq!(result.verified, None);
    }
}

#[test]
fn the_standard_searches_tolerate_the_sequence_errors_that_the_request_names() {
    // At 100 Mbit/s, 1% is five packets in each feedback interval.
    for search in ["b", "c"] {
        let [strict, loose] = [0u16, 100].map(|count| {
            let mut network = simulation("--rate 100Mbit/s --loss 1%", 0);
            capture(&mut network, move |packet| {
                if id(&packet.payload) == 0x7FE3 {
                    packet.payload[22..24].copy_from_slice(&count.to_be_bytes());
                }
                true
            });
            run(&mut network, &format!("--search {search}")).result.unwrap().max_bps.unwrap()
        });
        assert!(strict < 50_000_000, "{search}: {strict}");
        assert_near(loose, 99.0, 1.0, search);
    }
}
