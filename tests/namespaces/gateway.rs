//! An agent on a gateway with a second WAN, policy routes, a tunnel, a household and a resolver.

use std::time::Duration;

use jiff::Timestamp;
use linegauge_schemas::methods::Direction;
use linegauge_simulator::link::Congestion;
use linegauge_simulator::netns::Transfer;

use super::*;

const LINE: &str = "--rate 10Mbit/s";
const CAPACITY: &str = "method: capacity, duration: 3s";
const QUIET: &str = "require: { quiet: { down: 64 kbit/s, up: 32 kbit/s, for: 1s } }";
const MARK_ALL: &str = "add table ip m; add chain ip m out { type route hook output priority 0; }; \
                        add rule ip m out meta mark set 2";

/// A standalone agent that runs one task, again and again.
struct Agent {
    service: Service,
    scratch: Scratch,
}

impl Agent {
    fn start(home: &Home, task: &str, schedule: &str, flags: &str) -> Self {
        Self::start_with(Scratch::new(), "", "198.18.0.1", (home, task, schedule, flags))
    }

    fn start_with(
        scratch: Scratch,
        wrapper: &str,
        peer: &str,
        (home, task, schedule, flags): (&Home, &str, &str, &str),
    ) -> Self {
        let plan = format!(
            "version: 1\nname: p\npeers: {{ isp: '{peer}' }}\ntasks: {{ t: {{ peer: isp, {task} }} }}\n\
             schedules: {{ s: {{ spread: 0, run: t, {schedule} }} }}"
        );
        let plan = scratch.write("plan.yaml", plan);
        let program = command("linegauge-agent").get_program().display().to_string();
        let line = format!(
            "{wrapper} {program} run --data {} --plan {plan} --log debug {flags}",
            scratch.path("data")
        );
        let service = start_in(&home.namespace, &line);
        service.logged("starting attempt");
        Self { service, scratch }
    }

    fn records(&self) -> Vec<Value> {
        json_lines(&run(&format!(
            "linegauge-agent results --json --data {}",
            self.scratch.path("data")
        )))
    }

    /// The first test since `after` that this machine was not too busy for.
    fn record_after(&self, after: Timestamp) -> Value {
        let is_noise = |record: &Value| {
            ["host-limited", "peer-limited", "undecided", "overlap", "agent-down"]
                .iter()
                .any(|each| record["reason"] == *each)
        };
        let has_ended =
            |record: &Value| record["reason"] != "interrupted" || !record["ended"].is_null();
        let is_wanted =
            |record: &Value| slot(record) >= after && has_ended(record) && !is_noise(record);
        eventually("a record", || self.records().into_iter().find(is_wanted))
    }

    fn first_record(&self) -> Value {
        self.record_after(Timestamp::MIN)
    }

    fn next_record(&self) -> Value {
        self.record_after(Timestamp::now())
    }
}

#[track_caller]
fn assert_is_of_the_line(record: &Value, interface: &str) {
    assert!(
        record["outcome"] == "measured"
            && record["interface"] == interface
            && record["family"] == "v4",
        "{record}"
    );
    assert_near(&record["result"]["sustained_bps"], 10.0, 10.0);
}

fn household(
    isp: &Isp,
    address: std::net::IpAddr,
    computer: &Namespace,
    bps: Option<u64>,
) -> Transfer {
    Transfer::start((&isp.namespace, address), computer, Direction::Down, Congestion::Cubic, bps)
        .unwrap()
}

pub(crate) fn a_test_stays_on_the_line_whatever_the_routes_prefer() {
    let (_peer, isp, home) = lab(LINE, "--open");
    let _backup = home.add_wan(&isp, "wwan0", &"--rate 3Mbit/s".parse().unwrap(), 2).unwrap();
    let route = |commands: &str| home.namespace.ip(commands).unwrap();
    route("rule add pref 2002 lookup 2");
    let agent = Agent::start(&home, CAPACITY, "every: 5s", "");
    assert_is_of_the_line(&agent.first_record(), "wan0");
    assert_eq!(measure(&home, "198.18.0.1 --duration 1s --rate 100kbit/s")["interface"], "wwan0");

    route(
        "route del default\nroute add default dev wan0 table 3\nrule del pref 2002\nrule add pref 2003 lookup 3",
    );
    assert_is_of_the_line(&agent.next_record(), "wan0");

    route("rule del pref 2003\nroute flush table 3\nroute add default dev wwan0 metric 10");
    assert_eq!(agent.next_record()["reason"], "backup-wan");
    drop(agent);

    route("route add default dev wan0 metric 20");
    assert_is_of_the_line(
        &Agent::start(&home, CAPACITY, "every: 5s", "--wan wan0").first_record(),
        "wan0",
    );
}

pub(crate) fn a_mark_routes_a_test_and_one_that_a_firewall_sets_does_not() {
    let (_peer, isp, home) = lab(LINE, "--open");
    let _vpn = home.add_wan(&isp, "wg0", &"--rate 3Mbit/s".parse().unwrap(), 2).unwrap();
    home.namespace.ip("route del default\nroute add default dev wan0 table 3\nrule add pref 1 fwmark 0x100 lookup 3\nrule add pref 2 lookup 2").unwrap();
    assert_eq!(
        Agent::start(&home, CAPACITY, "every: 5s", "").first_record()["reason"],
        "other-route"
    );
    assert_is_of_the_line(
        &Agent::start(&home, CAPACITY, "every: 5s", "--wan-mark 0x100").first_record(),
        "wan0",
    );

    home.namespace
        .ip("rule del pref 2\nroute add default dev wan0\nrule add pref 2 fwmark 2 lookup 2")
        .unwrap();
    home.namespace.nft(MARK_ALL).unwrap();
    assert_is_of_the_line(&Agent::start(&home, CAPACITY, "every: 5s", "").first_record(), "wan0");
}

pub(crate) fn a_firewall_that_overrules_the_binding_is_not_an_outage() {
    let (_peer, isp, home) = lab(LINE, "--open");
    isp.namespace.ip("address add 198.18.0.2/32 dev lo").unwrap();
    let _other = home.add_wan(&isp, "wan1", &"--rate 3Mbit/s".parse().unwrap(), 2).unwrap();
    let rules = "rule add pref 2002 fwmark 2 lookup 2\nrule add pref 3002 fwmark 2 unreachable";
    home.namespace.ip(&format!("{rules}\nlink set wan0 arp on")).unwrap();
    home.namespace.nft(MARK_ALL).unwrap();
    let agent = Agent::start(&home, CAPACITY, "when: startup", "--witnesses 198.18.0.2:9");
    assert_eq!(agent.first_record()["reason"], "other-route");
}

pub(crate) fn ipv6_is_bound_to_the_line_too() {
    let (_peer, isp, home) = lab(LINE, "--open");
    let _other = isp.attach(&home.namespace, "wan1", None).unwrap();
    home.namespace.ip("route add ::/0 dev wan1 metric 1").unwrap();
    let record = measure(&home, &format!("{} --wan wan0 --duration 3s", Isp::ADDRESS_V6));
    assert!(record["interface"] == "wan0" && record["family"] == "v6", "{record}");
    assert_near(&record["result"]["max_bps"], 10.0, 10.0);
}

pub(crate) fn what_the_gateways_own_shaper_drops_is_not_the_households() {
    let (_peer, _isp, home) = lab("--rate 20Mbit/s", "--open");
    home.namespace.ip("link add ifb4wan0 type ifb\nlink set ifb4wan0 up").unwrap();
    let shaper = "qdisc add dev ifb4wan0 root tbf rate 10mbit burst 16kb latency 20ms
        qdisc add dev wan0 root tbf rate 10mbit burst 16kb latency 20ms
        qdisc add dev wan0 ingress
        filter add dev wan0 ingress u32 match u32 0 0 action mirred egress redirect dev ifb4wan0";
    home.namespace.tc(shaper).unwrap();
    for direction in ["down", "up"] {
        let task = format!("{CAPACITY}, rate: 12 Mbit/s, direction: {direction}");
        assert_is_of_the_line(&Agent::start(&home, &task, "every: 5s", "").first_record(), "wan0");
    }
}

pub(crate) fn the_household_is_seen_beside_an_access_tunnel() {
    let (_peer, isp, home) = lab("--rate 10.4Mbit/s", "--open");
    let _tunnel = home.add_access_tunnel(&isp, "ds-wan").unwrap();
    let agent = Agent::start(&home, CAPACITY, &format!("every: 6s, {QUIET}"), "");
    assert_is_of_the_line(&agent.first_record(), "ds-wan");
    let _stream = household(&isp, Isp::ADDRESS_V6.into(), &home.namespace, Some(6_000_000));
    let record = agent.next_record();
    assert!(
        record["reason"] == "cross-traffic" && record["cross_traffic"]["interface"] == "wan0",
        "{record}"
    );
}

pub(crate) fn a_stream_on_the_lan_spoils_each_method() {
    for task in [
        "method: capacity, duration: 5s",
        "method: mbm, rate: 6 Mbit/s, rtt: 50ms",
        "method: tcp, duration: 4s, bottleneck: 10 Mbit/s",
    ] {
        let (_peer, isp, home) = lab(LINE, "--open");
        let computer = home.add_lan().unwrap();
        let _stream = household(&isp, Isp::ADDRESS.into(), &computer, Some(330_000));
        let record = Agent::start(&home, task, "every: 15s", "").first_record();
        let is_caught = record["outcome"] == "inconclusive"
            && record["cross_traffic_during"]["down_bps"].as_u64() > Some(150_000);
        // Paced datagrams can take every place that falls free in a full queue. The stream then
        // never arrives, and costs the result nothing.
        let was_crowded_out = record["method"] == "capacity"
            && record["result"]["sustained_bps"].as_u64() > Some(9_800_000);
        assert!(is_caught || was_crowded_out, "{record}");
    }
}

pub(crate) fn a_tests_own_bytes_are_never_the_households() {
    std::thread::scope(|scope| {
        for (line, task) in [
            ("--rate 5Mbit/s --queue 3s", "method: rpm, direction: up, duration: 10s"),
            ("--rate 5Mbit/s --queue 1s", "method: rpm, direction: down, duration: 10s"),
            ("--rate 5Mbit/s --loss 1%", "method: tcp, duration: 3s"),
            ("--rate 5Mbit/s", "method: mbm, rate: 2.5 Mbit/s, rtt: 50ms"),
        ] {
            scope.spawn(move || {
                let (_peer, _isp, home) = lab(line, "--open");
                let agent = Agent::start(&home, task, &format!("when: startup, {QUIET}"), "");
                let record = eventually("its end", || {
                    agent.records().into_iter().find(|record| !record["ended"].is_null())
                });
                let during = &record["cross_traffic_during"];
                assert!(
                    during["down_bps"].as_u64().unwrap() < 16_000
                        && during["up_bps"].as_u64().unwrap() < 16_000,
                    "{task}: {during}"
                );
                assert_ne!(record["reason"], "cross-traffic", "{task}");
            });
        }
    });
}

pub(crate) fn a_dead_resolver_is_dns_and_the_last_addresses_stay_in_use() {
    let (_peer, isp, home) = lab(LINE, "--open");
    let start = |scratch: Scratch| {
        let settings =
            scratch.write("resolv.conf", "nameserver 198.18.0.1\noptions timeout:1 attempts:1\n");
        let script = scratch
            .write("start", format!("mount --bind {settings} /etc/resolv.conf && exec \"$@\""));
        let task = (&home, "method: latency, duration: 2s", "every: 2s", "--save-every 0");
        Agent::start_with(scratch, &format!("unshare --mount sh {script}"), "peer.example", task)
    };
    let agent = start(Scratch::new());
    let record = agent.first_record();
    assert!(record["outcome"] == "failed" && record["reason"] == "dns", "{record}");

    let resolver = start_in(
        &isp.namespace,
        "dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts --local=/example/ --host-record=peer.example,198.18.0.1",
    );
    resolver.logged("started, version");
    let record = agent.next_record();
    assert!(record["outcome"] == "measured" && record["stale_addresses"].is_null(), "{record}");

    drop(resolver);
    agent.service.interrupt();
    let record = start(agent.scratch).next_record();
    assert!(record["outcome"] == "measured" && record["stale_addresses"] == true, "{record}");
}

pub(crate) fn a_peer_that_restarts_is_not_an_outage_of_the_line() {
    let (peer, isp, home) = lab(LINE, "--open");
    let task = "method: latency, duration: 12s, interval: 100ms, timeout: 1s";
    let agent = Agent::start(&home, task, "when: startup", "--save-every 0");
    std::thread::sleep(Duration::from_secs(2));
    drop(peer);
    std::thread::sleep(Duration::from_secs(3));
    let _peer = start_in(&isp.namespace, "linegauge peer --open");
    let result = &agent.first_record()["result"];
    assert!(
        result["outages"][0].is_null()
            && result["peer_outages"][0]["length_ms"].as_u64() > Some(2500),
        "{result}"
    );
}

pub(crate) fn ipv6_that_leads_nowhere_is_named_as_the_cause() {
    let (_peer, isp, home) = lab(LINE, "--open");
    isp.namespace.ip("route add blackhole 2001:2:0:1::2/128").unwrap();
    let scratch = Scratch::new();
    let hosts = scratch.write(
        "hosts",
        format!("{} peer.example\n{} peer.example\n", Isp::ADDRESS, Isp::ADDRESS_V6),
    );
    let script = scratch.write("start", format!("mount --bind {hosts} /etc/hosts && exec \"$@\""));
    let task = (&home, "method: capacity, ip: v6", "when: startup", "");
    let record =
        Agent::start_with(scratch, &format!("unshare --mount sh {script}"), "peer.example", task)
            .first_record();
    assert!(record["reason"] == "ipv6" && record["family"] == "v6", "{record}");
}

pub(crate) fn records_get_through_a_path_that_drops_large_packets() {
    let (scratch, isp) = (Scratch::new(), Isp::new().unwrap());
    let home = isp.connect(Some(&"--rate 10Mbit/s --mtu 1400".parse().unwrap())).unwrap();
    let plan = format!(
        "version: 1\nname: p\npeers: {{ isp: 198.18.0.1 }}\ntasks: {{ t: {{ peer: isp, {CAPACITY} }} }}\n\
         schedules: {{ s: {{ every: 5s, spread: 0, run: t }} }}\n# {}",
        "a plan of several packets ".repeat(200)
    );
    let data = scratch.path("controller");
    let headend = fleet::Headend::start(&isp, &data, &scratch.write("plan.yaml", plan));
    let _agent = headend.start_agent(&home, &scratch.path("agent"));
    wait_for_new(&format!("linegauge results --json --data {data}"), |record| {
        record["result"].is_object()
    });
}
