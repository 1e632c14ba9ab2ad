//! A controller on a real disk that takes no writes.

use super::faults::{fill, with_own_mounts};
use super::*;

const PLAN: &str = "
version: 1
name: idle
peers: { isp: peer.invalid }
tasks: { down: { method: capacity, peer: isp } }
schedules: { often: { every: 1s, spread: 0, run: down } }
";

struct Controller {
    service: Service,
    /// The listener for metrics and health checks.
    site: String,
}

impl Controller {
    fn start(data: &str) -> Self {
        let any = "127.0.0.1:0";
        let flags =
            format!("--listen 127.0.0.92:8443 --metrics-listen {any} --console-listen {any}");
        let service = Service::start(&format!("linegauge serve --data {data} {flags}"));
        service.logged("listening on ");
        Self { site: service.logged("metrics are at ").replace("/metrics", ""), service }
    }

    #[track_caller]
    fn shows(&self, page: &str, text: &str) {
        eventually(text, || fetch(&format!("{}/{page}", self.site))?.contains(text).then_some(()));
    }
}

/// Starts a controller on a disk that has failed, reads from it, and mends the disk.
fn serves_reads_and_recovers(data: &str, reader: &str, cause: &str, mend: impl FnOnce()) {
    let read = |connection: &str| {
        assert!(run(&format!("linegauge results {connection}")).contains("skipped"));
        for command in ["agents", "report", "export --format csv --pseudonymous"] {
            run(&format!("linegauge {command} {connection}"));
        }
    };
    read(&format!("--data {data}"));
    let controller = Controller::start(data);
    let why = fetch(&format!("{}/readyz", controller.site)).unwrap();
    assert!(why.contains("the records cannot be written") && why.contains(cause), "{why}");
    controller.shows("metrics", "linegauge_store_writable{store=\"registry\"} 0");
    controller.shows("metrics", "linegauge_slots_total{");
    read(&format!("--token {reader}"));
    read(&format!("--data {data}"));
    let console = controller.service.logged("the console is at ");
    let login =
        format!("curl -sfL --noproxy * --cookie /dev/null -d token={reader} {console}login");
    assert!(run(&login).contains("Log out"));
    run(&format!("linegauge backup {} --data {data}", Scratch::new().path("backup")));

    mend();
    controller.shows("readyz", "ready");
    run(&format!("linegauge token create --data {data}"));
    controller.service.interrupt();
}

pub(crate) fn a_controller_on_a_full_or_read_only_disk_is_not_ready_but_serves_reads() {
    let scratch = Scratch::new();
    let test = || {
        let data = scratch.path("controller");
        run(&format!("mount --mkdir -t tmpfs -o size=4m none {data}"));
        let operate = |command: &str| run(&format!("linegauge {command} --data {data}"));
        let controller = Controller::start(&data);
        let reader = operate("token create --role read-only");
        operate(&format!("plan apply {}", scratch.write("plan.yaml", PLAN)));
        let agent = Service::start(&format!(
            "linegauge-agent run --data {} --config {} --join {}",
            scratch.path("gateway"),
            scratch.write("config.yaml", "methods: latency"),
            operate("token create")
        ));
        wait_for_new(&format!("linegauge results --json --data {data}"), is_reported);
        drop(agent);

        // No upload comes to tell it of the fault, or of the recovery.
        let empty = fill(&data);
        controller.shows("readyz", "the records cannot be written");
        let metrics = fetch(&format!("{}/metrics", controller.site)).unwrap();
        assert!(metrics.contains("failures_total{store=\"records\"} "));
        assert!(!metrics.contains("failures_total{store=\"records\"} 0"));
        empty();
        controller.shows("readyz", "ready");

        // A kill leaves SQLite's logs behind, and a clean stop does not.
        drop(controller);
        serves_reads_and_recovers(&data, &reader, "No space", fill(&data));
        serves_reads_and_recovers(&data, &reader, "No space", fill(&data));
        for is_killed in [false, true] {
            if is_killed {
                drop(Controller::start(&data));
            }
            run(&format!("mount -o remount,ro none {data}"));
            let mend = || drop(run(&format!("mount -o remount,rw none {data}")));
            serves_reads_and_recovers(&data, &reader, "Read-only", mend);
        }
    };
    with_own_mounts(test).unwrap();
}
