//! The real programs, on loopback.

mod clock;
mod clones;
mod control;
mod demo;
mod faults;
mod fleet;
mod gateway;
mod latency;
mod limits;
mod logs;
mod mbm;
mod measure;
mod plans;
mod roster;
mod rpm;
mod stores;
#[path = "../support/mod.rs"]
mod support;
mod tcp;

use support::*;

/// Runs a command that must end with `status`, and returns what it wrote to standard error.
#[track_caller]
fn fails_with(status: i32, line: &str) -> String {
    let output = command(line).output().unwrap();
    assert_eq!(output.status.code(), Some(status), "{output:?}");
    String::from_utf8(output.stderr).unwrap()
}

/// Starts a peer on an unused port, and returns it with its address.
fn start_peer(flags: &str) -> (Service, String) {
    let peer = Service::start(&format!("linegauge peer --listen 127.0.0.1:0 {flags}"));
    let address = peer.logged("listening on ");
    (peer, address)
}

/// A stall of a busy test machine rightly makes a test inconclusive, but it still has a result.
fn has_result(record: &serde_json::Value) -> bool {
    record["result"]["max_bps"].is_u64()
}

/// A controller with a peer and a plan.
struct Fleet {
    scratch: Scratch,
    data: String,
    controller: Service,
    address: String,
    peer: Service,
}

impl Fleet {
    /// `ip` is one that no other test uses, so that the port is still free after a restart.
    fn start(ip: &str, plan: impl Fn(&str) -> String) -> Self {
        let scratch = Scratch::new();
        let data = scratch.path("controller");
        let controller = serve(&data, &format!("{ip}:0"));
        let address = controller.logged("listening on ");
        let token = run(&format!("linegauge token create --role peer --data {data}"));
        let (peer, peers_address) = start_peer(&format!("--join {token}"));
        let file = scratch.write("plan.yaml", plan(&peers_address));
        let fleet = Self { scratch, data, controller, address, peer };
        fleet.run(&format!("plan apply {file}"));
        fleet
    }

    #[track_caller]
    fn run(&self, command: &str) -> String {
        run(&format!("linegauge {command} --data {}", self.data))
    }

    /// The command that starts its one agent, `gw`.
    fn agent_command(&self) -> String {
        format!(
            "linegauge-agent run --data {} --name gw --join {}",
            self.scratch.path("gateway"),
            self.run("token create")
        )
    }

    fn results(&self) -> String {
        format!("linegauge results --json --data {}", self.data)
    }
}

fn serve(data: &str, listen: &str) -> Service {
    let flags = "--metrics-listen 127.0.0.1:0 --pull-every 1s --max-requests 1000";
    Service::start(&format!("linegauge serve --data {data} --listen {listen} {flags}"))
}
