//! The agent's program with nothing around it, as on a gateway with no zone database.

use std::process::Command;

#[test]
fn a_missing_zone_database_is_an_error_and_not_utc() {
    let plan = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/plan.yaml");
    let data = concat!(env!("CARGO_TARGET_TMPDIR"), "/never-created");
    let mut agent = Command::new(env!("CARGO_BIN_EXE_linegauge-agent"));
    let output =
        agent.args(["run", "--data", data, "--plan", plan]).env("TZDIR", data).output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(
        error.contains("plan.yaml:4: unknown time zone") && error.contains("set TZDIR"),
        "{error}"
    );
}
