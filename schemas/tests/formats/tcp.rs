//! The tables and worked examples of RFC 6349.

use std::time::Duration;

use linegauge_schemas::methods::tcp::*;

fn link(megabits: f64, layer: Layer) -> Bottleneck {
    Bottleneck { bps: (megabits * 1e6).round() as u64, layer }
}

fn ms(millis: f64) -> Duration {
    Duration::from_secs_f64(millis / 1e3)
}

#[track_caller]
fn assert_within(found: f64, expected: f64, margin: f64) {
    assert!((found - expected).abs() <= margin, "{found} is not {expected}");
}

#[test]
fn table_3_3_1_and_the_asymmetric_line() {
    for (megabits, rtt, bits) in [
        (1.536, 20.0, 30_720),
        (1.536, 50.0, 76_800),
        (1.536, 100.0, 153_600),
        (44.21, 10.0, 442_100),
        (44.21, 15.0, 663_150),
        (44.21, 25.0, 1_105_250),
        (100.0, 1.0, 100_000),
        (100.0, 2.0, 200_000),
        (100.0, 5.0, 500_000),
        (1000.0, 0.1, 100_000),
        (1000.0, 0.5, 500_000),
        (1000.0, 1.0, 1_000_000),
        (10_000.0, 0.05, 500_000),
        (10_000.0, 0.3, 3_000_000),
        (5.0, 90.0, 450_000),
        (0.64, 90.0, 57_600),
    ] {
        assert_within(link(megabits, Layer::Ip).bdp_bytes(ms(rtt)) * 8.0, bits.into(), 0.5);
    }
}

#[test]
fn figures_3_3_1_a_and_b() {
    let t3 = link(44.21, Layer::Ppp).achievable_bps(1500, 1460);
    for (kilobytes, rtt, megabits) in [
        (16, 5.0, 25.6),
        (16, 10.0, 12.8),
        (16, 15.0, 8.5),
        (16, 25.0, 5.1),
        (64, 10.0, 42.8),
        (64, 15.0, 34.1),
        (64, 25.0, 20.5),
        (32, 25.0, 10.2),
        (128, 25.0, 40.9),
    ] {
        assert_within(window_limited_bps(kilobytes * 1000, ms(rtt)).min(t3) / 1e6, megabits, 0.07);
    }
}

#[test]
fn section_4_1_1_and_table_4_1_2() {
    // The RFC rounds a T1's 1.49 Mbit/s down to 1.4, which makes its 538 s into 571.
    for (megabits, layer, frames, achievable, seconds) in [
        (1.536, Layer::Ppp, 127.0, 1.487, 538.0),
        (44.21, Layer::Ppp, 3664.0, 42.8, 18.7),
        (100.0, Layer::Ethernet, 8127.0, 94.9, 8.43),
        (1000.0, Layer::Ethernet, 81_274.0, 949.2, 0.843),
        (10_000.0, Layer::Ethernet, 812_743.0, 9492.0, 0.0843),
    ] {
        let bps = link(megabits, layer).achievable_bps(1500, 1460);
        assert_eq!(link(megabits, layer).frames_per_second(1500).floor(), frames);
        assert_within(bps / 1e6, achievable, achievable / 1000.0);
        assert_within(800e6 / bps, seconds, seconds / 1000.0);
    }
    // Timestamps take 12 bytes of each segment.
    assert_within(link(100.0, Layer::Ip).achievable_bps(1500, 1448), 96.533e6, 1e3);
}

#[test]
fn sections_4_2_1_and_4_3_1() {
    assert_within(efficiency_percent(102_000, 2000), 98.03, 0.01);
    assert_within(buffer_delay_percent(ms(32.0), ms(25.0)), 28.0, 1e-6);
}

#[test]
fn table_5_1() {
    let bdp = link(500.0, Layer::Ip).bdp_bytes(ms(5.0));
    assert_eq!(
        [16e3, 32e3, 64e3, 128e3].map(|window| (bdp / window).ceil()),
        [20.0, 10.0, 5.0, 3.0]
    );
}
