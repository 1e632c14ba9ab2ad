//! The link model does what its description says.

use std::time::Duration;

use linegauge_lab::link::{Delivery, Line};
use linegauge_measure::udp::{Ecn, Time};

const START: Time = Time::from_unix(Duration::from_secs(1000));

/// Offers 1250-byte packets downstream at `megabits` for `millis`.
fn offer(line: &str, megabits: u64, millis: u64, ecn: Ecn) -> Vec<(Time, Option<Delivery>)> {
    let [mut link, _] = line.parse::<Line>().unwrap().links(1);
    let times = (0..megabits * millis / 10)
        .map(|number| START + Duration::from_nanos(number * 10_000_000 / megabits));
    times.map(|now| (now, link.offer(now, 1250, ecn))).collect()
}

fn delivered_between(fates: &[(Time, Option<Delivery>)], from_ms: u64, to_ms: u64) -> usize {
    let span = START + Duration::from_millis(from_ms)..START + Duration::from_millis(to_ms);
    fates.iter().filter(|(_, fate)| fate.is_some_and(|fate| span.contains(&fate.at))).count()
}

fn longest_delay(fates: &[(Time, Option<Delivery>)]) -> Duration {
    fates.iter().filter_map(|(sent, fate)| Some(fate.as_ref()?.at - *sent)).max().unwrap()
}

#[test]
fn a_lone_packet_takes_its_own_length_and_half_the_round_trip() {
    let fates = offer("--rate 10Mbit/s --rtt 30ms", 1, 10, Ecn::NotCapable);
    assert_eq!(longest_delay(&fates), Duration::from_millis(16));
}

#[test]
fn an_overloaded_link_delivers_its_rate_and_holds_its_queue() {
    let fates = offer("--rate 10Mbit/s --rtt 0 --queue 40ms", 20, 2000, Ecn::NotCapable);
    assert_eq!(delivered_between(&fates, 500, 1500), 1000);
    assert_eq!(longest_delay(&fates), Duration::from_millis(41));
}

#[test]
fn a_policer_passes_its_bucket_and_then_its_rate() {
    let fates =
        offer("--rate 1Gbit/s --policer 10Mbit/s --bucket 125kB", 100, 1000, Ecn::NotCapable);
    assert!(delivered_between(&fates, 0, 2000).abs_diff(1000 + 100) <= 1);
}

#[test]
fn a_boost_lasts_for_its_bytes() {
    let fates = offer(
        "--rate 10Mbit/s --rtt 0 --boost 20Mbit/s --boost-bytes 2.5MB",
        30,
        3000,
        Ecn::NotCapable,
    );
    assert!(delivered_between(&fates, 0, 1000).abs_diff(2000) <= 1);
    assert_eq!(delivered_between(&fates, 1500, 2500), 1000);
}

#[test]
fn codel_signals_at_the_times_of_its_control_law() {
    // At 110% the wait passes 5 ms after 50 ms. Signals follow at 100 ms, then 100/sqrt(n) ms apart.
    let fates = offer("--rate 10Mbit/s --rtt 0 --queue 1s --codel", 11, 350, Ecn::Capable);
    let marks = fates.iter().filter_map(|(_, fate)| fate.filter(|fate| fate.marked));
    let marks: Vec<u128> = marks.map(|fate| (fate.at - START).as_millis()).collect();
    let gaps: Vec<u128> = marks.windows(2).map(|pair| pair[1] - pair[0]).collect();
    assert!(marks[0].abs_diff(156) <= 1, "{marks:?}");
    assert_eq!(gaps, [100, 71, 58]);
    assert!(fates.iter().all(|(_, fate)| fate.is_some()));
}

#[test]
fn codel_drops_packets_that_cannot_be_marked() {
    let fates = offer("--rate 10Mbit/s --queue 1s --codel", 11, 1000, Ecn::NotCapable);
    assert!(fates.iter().any(|(_, fate)| fate.is_none()));
    assert!(fates.iter().all(|(_, fate)| fate.is_none_or(|fate| !fate.marked)));
}

#[test]
fn random_impairments_come_at_their_rates() {
    let fates = offer(
        "--rate 1Gbit/s --rtt 0 --loss 1% --reorder 2% --duplicate 3%",
        100,
        10_000,
        Ecn::NotCapable,
    );
    let count = |test: fn(Duration, &Delivery) -> bool| {
        fates
            .iter()
            .filter(|(sent, fate)| fate.is_some_and(|fate| test(fate.at - *sent, &fate)))
            .count()
    };
    assert!((100_000 - count(|_, _| true)).abs_diff(1000) < 130);
    assert!(count(|delay, _| delay > Duration::from_millis(3)).abs_diff(1980) < 180);
    assert!(count(|_, fate| fate.duplicated).abs_diff(2970) < 220);
}

#[test]
fn a_black_hole_and_an_outage_drop_silently() {
    assert_eq!(delivered_between(&offer("--mtu 1249", 1, 1000, Ecn::NotCapable), 0, 2000), 0);
    assert_eq!(delivered_between(&offer("--mtu 1250", 1, 1000, Ecn::NotCapable), 0, 2000), 100);
    let fates = offer("--rtt 0 --outage-at 200ms --outage-for 300ms", 1, 1000, Ecn::NotCapable);
    assert_eq!((delivered_between(&fates, 200, 500), delivered_between(&fates, 0, 2000)), (0, 70));
}
