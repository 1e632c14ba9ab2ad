//! Latency, loss and outages.

use std::time::Duration;

use linegauge_measure::PORT;
use linegauge_measure::latency::{self, Reflector, Surroundings};
use linegauge_measure::udp::{Network, Time};
use linegauge_schemas::PeerKey;
use linegauge_schemas::methods::Direction;
use linegauge_schemas::methods::latency::{LatencyResult, LatencyTask};

use super::*;

type Conclusion = linegauge_measure::Conclusion<LatencyResult>;

#[derive(Parser)]
#[command(no_binary_name = true)]
struct Flags {
    #[command(flatten)]
    task: LatencyTask,
    #[arg(long, default_value = "198.51.100.1")]
    host: Vec<linegauge_schemas::Host>,
}

fn run_with(
    network: &mut Simulation,
    flags: &str,
    key: &Key,
    surroundings: &dyn Surroundings,
) -> Conclusion {
    let Flags { task, host } = Flags::parse_from(flags.split_whitespace());
    task.validate().unwrap();
    latency::measure(
        latency::Request { task: &task, hosts: &host, key, surroundings },
        network,
        |_| (),
    )
}

#[track_caller]
fn measured(network: &mut Simulation, flags: &str) -> LatencyResult {
    let conclusion = run_with(network, flags, &Key::None, &());
    assert_eq!(conclusion.outcome, Outcome::Measured, "{conclusion:?}");
    conclusion.result.unwrap()
}

fn number_at(payload: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(payload[at..at + 4].try_into().unwrap())
}

/// Drops these probes, and the answers to those.
fn losing(up: &'static [u32], down: &'static [u32], stateless: bool) -> Simulation {
    let mut network = simulation("", 0);
    network.tamper = Box::new(move |_, packet| {
        if packet.to.port() == PORT {
            return !up.contains(&number_at(&packet.payload, 0));
        }
        if stateless {
            packet.payload.copy_within(24..28, 0);
        }
        !down.contains(&number_at(&packet.payload, 24))
    });
    network
}

#[test]
fn a_clean_line_gives_its_round_trip_whatever_the_clocks_say() {
    let mut network = simulation("--rtt 30ms", 0);
    network.client_clock_lag = Duration::from_secs(86_400 * 400);
    let conclusion = run_with(&mut network, "--duration 50s", &Key::None, &());
    assert_eq!(conclusion.sent_bytes, 50 * 2 * 72);
    let probes = conclusion.result.unwrap().idle;
    assert_eq!(
        (probes.sent, probes.loss_ratio, probes.rtt_median_ms, probes.jitter_ms),
        (50, Some(0.0), Some(30.011), Some(0.0))
    );
    assert_eq!((probes.rtt_p95_ms, probes.rtt_p99_ms), (Some(30.011), None));
    assert_eq!((probes.within_ms["25"], probes.within_ms["50"]), (0, 50));
}

#[test]
fn time_in_the_reflector_is_left_out() {
    let mut network = simulation("--rtt 30ms", 0);
    // It says that it got each probe 1/64 s before it answered.
    network.tamper = Box::new(|_, packet| {
        if packet.from.port() == PORT {
            let sent = u64::from_be_bytes(packet.payload[4..12].try_into().unwrap());
            packet.payload[16..24].copy_from_slice(&(sent - (1 << 26)).to_be_bytes());
        }
        true
    });
    assert_eq!(measured(&mut network, "").idle.rtt_median_ms, Some(14.386));
}

#[test]
fn percentiles_and_jitter_follow_a_known_spread() {
    // 8% of round trips have one leg held back, and 0.16% both.
    let result = measured(
        &mut simulation("--reorder 4% --reorder-by 100ms", 0),
        "--duration 100s --interval 10ms",
    );
    let probes = &result.idle;
    let rounded = [
        probes.rtt_median_ms,
        probes.rtt_p90_ms,
        probes.rtt_p95_ms,
        probes.rtt_p99_ms,
        probes.rtt_max_ms,
    ]
    .map(|time| time.unwrap().round());
    assert_eq!(rounded, [20.0, 20.0, 120.0, 120.0, 220.0]);
    assert!(
        (13.0..17.0).contains(&probes.jitter_ms.unwrap()) && result.reordered > 500,
        "{result:?}"
    );
}

#[test]
fn probes_are_a_poisson_process() {
    let mut network = simulation("", 0);
    let times = std::rc::Rc::new(std::cell::RefCell::new(Vec::new()));
    let seen = times.clone();
    network.tamper = Box::new(move |time, packet| {
        seen.borrow_mut().extend((packet.to.port() == PORT).then_some(time));
        true
    });
    measured(&mut network, "--duration 500s --interval 100ms");
    let times = times.borrow();
    for (millis, expected) in [(10, 0.905), (100, 0.368), (300, 0.050)] {
        let longer = times
            .windows(2)
            .filter(|pair| pair[1] - pair[0] > Duration::from_millis(millis))
            .count();
        assert!(
            (longer as f64 / 5000.0 - expected).abs() < 0.02,
            "{longer} gaps were over {millis} ms"
        );
    }
}

#[test]
fn a_stateful_reflector_shows_the_direction_of_loss_and_a_stateless_one_does_not() {
    for (up, down, stateless, expected) in [
        (&[0, 7, 8][..], &[9, 20][..], false, (5, Some(3), Some(2))),
        (&[], &[5, 6], false, (2, Some(0), Some(2))),
        (&[3, 49], &[], false, (2, Some(1), Some(0))),
        (&[3], &[5, 6], true, (3, None, None)),
    ] {
        let probes = measured(&mut losing(up, down, stateless), "").idle;
        assert_eq!((probes.lost, probes.lost_up, probes.lost_down), expected);
    }
    let line = "--loss 5% --reorder 5% --reorder-by 20ms";
    let mut network = simulation(line, 0);
    let probes = measured(&mut network, "--duration 50s --interval 10ms").idle;
    let [down, up] = network.totals().map(|totals| Some(totals.dropped as u32));
    assert_eq!((probes.lost_up, probes.lost_down), (up, down));
}

#[test]
fn an_outage_has_its_start_and_length() {
    for (at, truncated) in [(20, false), (0, true)] {
        let mut network = simulation(&format!("--outage-at {at}s --outage-for 7s"), 0);
        let began = network.now().unix().as_secs_f64();
        // Only the upstream link's outage is timed from the first probe.
        let result = measured(&mut network, "--duration 50s --interval 100ms");
        let outage = &result.outages[0];
        let start = outage.start.as_duration().as_secs_f64() - began;
        let expected_ms = if truncated { 14_000 } else { 7000 };
        assert!(
            (start - f64::from(at)).abs() < 0.5 && outage.length_ms.abs_diff(expected_ms) < 500,
            "{result:?}"
        );
        assert_eq!(
            (result.outages.len(), outage.truncated, outage.probes),
            (1, truncated, result.idle.lost)
        );
    }
    assert_eq!(
        measured(&mut simulation("--loss 2%", 0), "--duration 100s --interval 100ms").outages,
        []
    );
}

#[test]
fn no_answer_is_a_failure_and_a_late_one_is_a_loss() {
    for line in ["--loss 100%", "--rtt 4s"] {
        let conclusion = run_with(&mut simulation(line, 0), "", &Key::None, &());
        assert_eq!(
            (conclusion.outcome, conclusion.reason, conclusion.result),
            (Outcome::Failed, Some(Reason::PeerUnreachable), None)
        );
    }
    assert_eq!(measured(&mut simulation("--rtt 4s", 0), "--timeout 5s").idle.lost, 0);
}

#[test]
fn tests_of_one_probe_add_up_to_the_lines_loss_however_many_addresses_the_peer_has() {
    let flags = "--duration 1s --interval 1s --host 198.51.100.1 --host 198.51.100.2";
    let run = |seed| run_with(&mut simulation("--loss 5%", seed), flags, &Key::None, &()).result;
    let results: Vec<_> = (0..2000).filter_map(run).collect();
    let lost: u32 = results.iter().map(|result| result.idle.lost).sum();
    // 5% each way is 9.75% of the round trips.
    assert!(results.len() > 1995 && (160..230).contains(&lost), "{lost} of {}", results.len());

    let dead = run_with(&mut simulation("--loss 100%", 0), flags, &Key::None, &());
    assert_eq!((dead.reason, dead.result), (Some(Reason::PeerUnreachable), None));
}

#[test]
fn a_dead_first_way_does_not_make_a_short_test_run_over() {
    let mut network = simulation("", 0);
    network.tamper = Box::new(|_, packet| packet.to.ip().to_string() != "198.51.100.2");
    let (began, flags) =
        (network.now(), "--duration 10s --interval 1s --host 198.51.100.2 --host 198.51.100.1");
    assert_eq!(measured(&mut network, flags).idle.lost, 0);
    assert!(network.now() - began < Duration::from_millis(10_100));
}

#[test]
fn the_path_mtu_is_found_exactly_through_loss_and_reordering() {
    let key = PeerKey { id: 1, key: "sesame".into() };
    for (seed, mtu) in (0..).zip([576, 1280, 1400, 1491, 1492, 1500, 8999, 9000].repeat(25)) {
        let mut network =
            simulation(&format!("--rate 10Mbit/s --mtu {mtu} --loss 4% --reorder 5%"), seed);
        let (key, peer) = if seed % 3 == 0 {
            (Some(&key), "[2001:db8::1]:24601")
        } else {
            (None, "198.51.100.1:24601")
        };
        network.reflector = Reflector::new(key.map(std::slice::from_ref));
        assert_eq!(
            latency::find_path_mtu(&mut network, peer.parse().unwrap(), key, 0),
            Some(mtu),
            "seed {seed}"
        );
    }
    assert_eq!(
        latency::find_path_mtu(
            &mut simulation("--loss 100%", 0),
            "198.51.100.1:24601".parse().unwrap(),
            None,
            0
        ),
        None
    );
}

#[test]
fn duplicates_are_counted_once() {
    let result = measured(&mut simulation("--duplicate 20%", 0), "");
    assert!(result.duplicated > 5 && result.idle.sent == 50 && result.idle.lost == 0, "{result:?}");
}

struct LoadedAfter(Time);

impl Surroundings for LoadedAfter {
    fn is_loaded(&self, now: Time) -> bool {
        now >= self.0
    }

    fn count(&self, _: Direction, _: u16) {}
}

#[test]
fn probes_during_a_load_test_are_kept_apart() {
    let mut network = simulation("--outage-at 7s --outage-for 2s", 0);
    let load = LoadedAfter(network.now() + Duration::from_secs(6));
    let result = run_with(&mut network, "", &Key::None, &load).result.unwrap();
    let loaded = result.during_load.as_ref().unwrap();
    assert!(
        result.idle.lost == 0
            && loaded.lost > 3
            && result.idle.sent + loaded.sent == 50
            && result.outages.is_empty(),
        "{result:?}"
    );

    let throughout = run_with(&mut network, "", &Key::None, &load);
    assert_eq!(
        (throughout.outcome, throughout.reason),
        (Outcome::Inconclusive, Some(Reason::Overlap))
    );
    assert_eq!(throughout.result.unwrap().idle.rtt_median_ms, None);
}

#[test]
fn a_stalled_gateway_does_not_blame_the_line() {
    let mut network = simulation("", 0);
    network.client_stalls = Box::new(|time| (4..8).contains(&time.as_secs()));
    let conclusion = run_with(&mut network, "", &Key::None, &());
    let result = conclusion.result.unwrap();
    assert_eq!(
        (conclusion.reason, result.idle.lost, result.outages.len()),
        (Some(Reason::HostLimited), 0, 0)
    );
    assert!(result.idle.rtt_max_ms < Some(21.0));
}

#[test]
fn keys_decide_who_is_answered() {
    let key = |key: &str| PeerKey { id: 1, key: key.into() };
    for (held, shown, authenticated) in [
        (true, Key::Required(key("sesame")), Some(true)),
        (true, Key::Offered(key("sesame")), Some(true)),
        (true, Key::Offered(key("wrong")), None),
        (true, Key::None, None),
        (false, Key::Offered(key("sesame")), Some(false)),
        (false, Key::Required(key("sesame")), None),
    ] {
        let mut network = simulation("", 0);
        network.reflector = Reflector::new(held.then_some(&[key("old"), key("sesame")]));
        let result = run_with(&mut network, "", &shown, &()).result;
        assert_eq!(result.as_ref().map(|result| result.authenticated), authenticated, "{shown:?}");
        assert!(result.is_none_or(|result| result.idle.lost == 0));
    }
}

#[test]
fn a_dead_host_costs_the_next_no_losses_and_the_standard_port_is_tried() {
    let mut network = simulation("", 0);
    network.tamper = Box::new(|_, packet| {
        let is_heard = packet.to.port() != PORT && packet.to.ip().to_string() != "198.51.100.1";
        if packet.to.port() == 862 {
            packet.to.set_port(PORT);
        } else if packet.from.port() == PORT {
            packet.from.set_port(862);
        }
        is_heard
    });
    let result = measured(&mut network, "--host 198.51.100.1 --host 198.51.100.2");
    assert_eq!((result.peer.to_string().as_str(), result.idle.lost), ("198.51.100.2:862", 0));
}
