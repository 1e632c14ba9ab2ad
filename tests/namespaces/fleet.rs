//! Whole fleets.

use super::*;

/// A controller and a peer in the ISP's namespace, with a plan.
pub(crate) struct Headend {
    pub(crate) controller: Service,
    pub(crate) peer: Service,
    /// The token that an agent joins with.
    pub(crate) join: String,
}

impl Headend {
    pub(crate) fn start(isp: &Isp, data: &str, plan_file: &str) -> Self {
        let controller = start_in(
            &isp.namespace,
            &format!("linegauge serve --data {data} --listen 198.18.0.1:8443"),
        );
        controller.logged("listening on ");
        let token =
            |role: &str| run(&format!("linegauge token create --data {data} --role {role}"));
        let peer = start_in(
            &isp.namespace,
            &format!("linegauge peer --join {} --metrics-listen 127.0.0.1:9465", token("peer")),
        );
        peer.logged("listening on ");
        run(&format!("linegauge plan apply {plan_file} --data {data}"));
        Self { controller, peer, join: token("agent") }
    }

    pub(crate) fn start_agent(&self, home: &Home, data: &str) -> Service {
        start_in(
            &home.namespace,
            &format!("linegauge-agent run --data {data} --join {}", self.join),
        )
    }
}

const PLAN: &str = "
version: 1
name: shaped
peers: { isp: 198.18.0.1 }
tasks:
  down: { method: capacity, peer: isp, direction: down, duration: 4s }
  up: { method: capacity, peer: isp, direction: up, duration: 4s }
schedules:
  often: { every: 12s, spread: 0, run: [down, up], require: { quiet: { down: 64 kbit/s, up: 32 kbit/s, for: 1s } } }
";

/// The kernel's own shaper is a check on ours. It counts 14 bytes of Ethernet with each packet.
const SHAPED_MEGABITS: f64 = 100.0 * 1250.0 / 1264.0;

pub(crate) fn a_shaped_line_reaches_the_controller_and_prometheus() {
    let (scratch, isp) = (Scratch::new(), Isp::new().unwrap());
    let home = isp.connect(None).unwrap();
    for (namespace, interface) in
        [(&isp.namespace, home.isp_interface.as_str()), (&home.namespace, Home::INTERFACE)]
    {
        namespace
            .tc(&format!(
                "qdisc add dev {interface} root tbf rate 100mbit burst 256kb latency 50ms"
            ))
            .unwrap();
    }
    let data = scratch.path("controller");
    let headend = Headend::start(&isp, &data, &scratch.write("plan.yaml", PLAN));
    let _agent = headend.start_agent(&home, &scratch.path("agent"));

    let targets = ["127.0.0.1:9464", "127.0.0.1:9465"];
    let prometheus = prometheus::Prometheus::start(&isp.namespace, &targets);

    for direction in ["down", "up"] {
        let record = eventually(direction, || {
            let measured = json_lines(&run(&format!(
                "linegauge results --json --outcome measured --data {data}"
            )));
            measured.into_iter().find(|record| record["direction"] == direction)
        });
        assert_near(&record["result"]["max_bps"], SHAPED_MEGABITS, 1.0);
        assert_near(&record["result"]["sustained_bps"], SHAPED_MEGABITS, 1.0);
        assert_eq!(record["cross_traffic"]["interface"], Home::INTERFACE);
    }
    let all = run(&format!("linegauge results --data {data}"));
    assert!(!all.contains("cross-traffic"), "its own traffic was counted: {all}");

    prometheus.value("linegauge_slots_total{outcome='measured'} >= 2");
    prometheus.value("linegauge_peer_tests_total{result='completed'} >= 2");
    let mean = prometheus.value(
        "sum(linegauge_capacity_sustained_bps_sum) / sum(linegauge_capacity_sustained_bps_count)",
    );
    assert_near(&mean.into(), SHAPED_MEGABITS, 1.0);
    targets.iter().for_each(|target| prometheus.check_page(target));
}

const EVERY_METHOD: &str = "
version: 1
name: all
peers: { isp: 198.18.0.1 }
tasks:
  video: { method: mbm, peer: isp, rate: 1 Mbit/s, rtt: 50ms }
  lag: { method: rpm, peer: isp, duration: 2s, interval: 500ms }
  sla: { method: tcp, peer: isp, duration: 1s, bottleneck: 20 Mbit/s }
  ping: { method: latency, peer: isp, duration: 1s }
schedules:
  often: { every: 15s, spread: 0, run: [video, lag, sla, ping], require: { quiet: { down: 64 kbit/s, up: 32 kbit/s, for: 500ms } } }
";

pub(crate) fn the_other_methods_run_with_the_fleets_key_and_reach_the_metrics() {
    let (scratch, isp) = (Scratch::new(), Isp::new().unwrap());
    let home = isp.connect(Some(&"--rate 20Mbit/s".parse().unwrap())).unwrap();
    let data = scratch.path("controller");
    let headend = Headend::start(&isp, &data, &scratch.write("plan.yaml", EVERY_METHOD));
    let _agent = headend.start_agent(&home, &scratch.path("agent"));

    let prometheus = prometheus::Prometheus::start(&isp.namespace, &["127.0.0.1:9464"]);
    prometheus.value(
        "linegauge_mbm_verdicts_total{direction='down', test='sustained-bursts', verdict='pass'}",
    );
    prometheus.value("linegauge_rpm_goodput_bps_count{direction='down'}");
    prometheus.value("linegauge_tcp_transfer_time_ratio_count{direction='down'}");
    prometheus.value("linegauge_latency_probes_total{line='idle', result='answered'}");

    let measured = format!("linegauge results --outcome measured --data {data}");
    assert!(
        json_lines(&run(&format!("{measured} --json")))
            .iter()
            .all(|record| record["result"]["authenticated"] == true)
    );
    let all = run(&format!("linegauge results --data {data}"));
    assert!(!all.contains("cross-traffic"), "its own traffic was counted: {all}");
    let table = run(&measured);
    assert!(
        ["pass for 1 Mbit/s at 50 ms", " RPM at ", "time ratio", " of 10 lost"]
            .iter()
            .all(|words| table.contains(words)),
        "{table}"
    );
}
