//! The real programs, on loopback.

mod demo;
mod fleet;
mod latency;
mod mbm;
mod measure;
mod plans;
mod rpm;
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
