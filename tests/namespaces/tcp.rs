//! TCP throughput with real packets.

use super::*;

fn record(line: &str, flags: &str) -> Value {
    let (_peer, _isp, home) = lab(line, "--open");
    eventually(flags, || {
        let record = json_lines(&stdout(output_in(
            &home.namespace,
            &format!("linegauge-agent measure tcp --json {flags}"),
        )))
        .remove(0);
        (record["reason"] != "host-limited" && record["reason"] != "peer-limited").then_some(record)
    })
}

pub(crate) fn the_three_steps_run_behind_a_black_hole() {
    let ipv6 = std::path::Path::new("/proc/net/if_inet6").exists();
    let (host, headers) = if ipv6 { ("2001:2::1", 72) } else { ("198.18.0.1", 52) };
    let result = &record(
        "--rate 50Mbit/s --up-rate 20Mbit/s --mtu 1400",
        &format!("{host} --direction up --duration 2s --window 16kB,200kB"),
    )["result"];
    let (small, large) = (&result["transfers"][0], &result["transfers"][1]);
    assert!(
        result["path_mtu"] == 1400
            && large["segment_bytes"] == 1400 - headers
            && result["bottleneck_measured"] == true,
        "{result}"
    );
    assert_near(&large["max_achievable_bps"], 20.0 * f64::from(1400 - headers) / 1400.0, 1.0);
    assert_near(&result["throughput_bps"], 16.0, 20.0);
    assert!(
        result["transfer_time_ratio"].as_f64() > Some(1.0)
            && result["buffer_delay_percent"].as_f64() > Some(0.0)
    );
    assert!(
        small["throughput_bps"].as_u64() <= small["achievable_bps"].as_u64()
            && small["transfer_time_ratio"].as_f64() > Some(2.9),
        "{small}"
    );
}

pub(crate) fn a_slow_transfer_is_given_its_cause() {
    for (line, cause) in [
        ("--rate 50Mbit/s --loss-every 50", "loss"),
        ("--rate 20Mbit/s --queue 200ms", "congestion"),
        ("--rate 50Mbit/s --policer 10Mbit/s --bucket 100kB", "policer"),
    ] {
        let record = record(line, "198.18.0.1 --bottleneck 50Mbit/s --duration 2s");
        let result = &record["result"];
        assert!(
            result["transfers"][0]["cause"] == cause
                && (cause == "congestion" || result["efficiency_percent"].as_f64() < Some(100.0)),
            "{record}"
        );
        assert_eq!(result["warnings"][0]["kind"], "cut-short");
    }
    let record =
        record("--rate 50Mbit/s --loss-every 8", "198.18.0.1 --bottleneck 50Mbit/s --duration 2s");
    assert!(
        record["reason"] == "precondition"
            && record["result"]["warnings"][0]["kind"] == "too-lossy",
        "{record}"
    );
}

/// The agent runs without the right to pass the system's limit, as it does on a gateway.
pub(crate) fn a_buffer_that_the_kernel_caps_is_warned_of() {
    let (_peer, _isp, home) = lab("--rate 20Mbit/s", "--open");
    let agent = command("linegauge-agent").get_program().display().to_string();
    let flags = "--bottleneck 20Mbit/s --duration 1s --window 250MB --direction up";
    let output = stdout(output_in(
        &home.namespace,
        &format!("setpriv --bounding-set -net_admin {agent} measure tcp 198.18.0.1 {flags}"),
    ));
    assert!(
        output.contains("Warning: the kernel of this host holds a window of")
            && output.contains("net.core.wmem_max"),
        "{output}"
    );
}
