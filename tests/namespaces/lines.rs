//! What only a real kernel can show.

use nix::sys::signal::Signal;

use super::*;

/// A pause of the emulator slows the line itself, so a result that is out gets more tries.
fn result_near(home: &Home, flags: &str, megabits: f64) -> Value {
    let is_near = |result: &Value| {
        (result["sustained_bps"].as_f64().unwrap() / megabits / 1e6 - 1.0).abs() <= 0.01
    };
    eventually(&format!("{megabits} Mbit/s"), || Some(trusted_result(home, flags)).filter(is_near))
}

pub(crate) fn a_clean_line_is_measured_in_both_families() {
    let (_peer, _isp, home) = lab("--rate 20Mbit/s --up-rate 5Mbit/s", "--open");
    result_near(&home, "198.18.0.1", 20.0);
    if std::path::Path::new("/proc/net/if_inet6").exists() {
        result_near(&home, "2001:2::1 --direction up", 5.0);
    }
}

pub(crate) fn marks_and_a_black_hole_reach_the_result() {
    let (_peer, _isp, home) = lab("--rate 10Mbit/s --codel --queue 2s --mtu 1200", "--open");
    let result = result_near(&home, "198.18.0.1 --ecn --dscp 10", 10.0);
    assert_eq!(
        (&result["flows"][0]["packet_bytes"], &result["ecn_bleached"]),
        (&1200.into(), &false.into())
    );
    assert!(result["at_max"]["ce_marked"].as_u64() > Some(0), "{result}");
}

pub(crate) fn a_small_mtu_on_the_gateway_is_kept_to() {
    let (_peer, _isp, home) = lab("", "--open");
    home.namespace.ip("link set wan0 mtu 1150").unwrap();
    let result = trusted_result(&home, "198.18.0.1 --direction up --rate 20Mbit/s --duration 3s");
    assert_eq!(
        (&result["flows"][0]["packet_bytes"], &result["loss_ratio"]),
        (&1100.into(), &0.0.into())
    );
}

/// The home is a router here, one hop ahead of the agent.
pub(crate) fn the_hop_limit_is_kept_to() {
    let (_peer, isp, router) = lab("", "--open");
    let inner = Namespace::new().unwrap();
    router.namespace.inside(|| Ok(std::fs::write("/proc/sys/net/ipv4/ip_forward", "1")?)).unwrap();
    router.namespace.ip(&format!("link add lan type veth peer name lan netns {}\naddress add 198.19.0.1/24 dev lan\nlink set lan up", inner.path())).unwrap();
    inner
        .ip("address add 198.19.0.2/24 dev lan\nlink set lan up\nroute add default via 198.19.0.1")
        .unwrap();
    isp.namespace.ip(&format!("route add 198.19.0.0/24 dev {}", router.isp_interface)).unwrap();
    let succeeds = |hops| {
        output_in(&inner, &format!("linegauge-agent measure capacity 198.18.0.1 --rate 1Mbit/s --duration 1s --hop-limit {hops}")).status.success()
    };
    assert_eq!((succeeds(1), succeeds(2)), (false, true));
}

/// The agent gets the processor for a fiftieth of the time.
pub(crate) fn a_starved_gateway_is_host_limited() {
    let (_peer, _isp, home) = lab("--rate 100Mbit/s", "--open");
    let agent = start_in(
        &home.namespace,
        "linegauge-agent measure capacity 198.18.0.1 --direction up --duration 5s --json",
    );
    agent.logged("Mbit/s");
    while !agent.log().contains("\"outcome\"") {
        agent.signal(Signal::SIGSTOP);
        std::thread::sleep(std::time::Duration::from_millis(150));
        agent.signal(Signal::SIGCONT);
        std::thread::sleep(std::time::Duration::from_millis(3));
    }
    agent.logged("\"outcome\":\"inconclusive\",\"reason\":\"host-limited\"");
}

pub(crate) fn a_gateway_with_no_route_has_its_line_down() {
    let (peer, _isp, home) = lab("", "--open");
    drop(peer);
    assert_eq!(measure(&home, "198.18.0.1")["reason"], "peer-unreachable");
    home.namespace.ip("link set wan0 down").unwrap();
    assert_eq!(measure(&home, "198.18.0.1")["reason"], "line-down");
}
