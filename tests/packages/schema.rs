//! The plan's JSON Schema, in another maker's validator, as an editor would use it.

use std::process::Command;

use super::support::*;

const PYTHON: &str = "/usr/bin/python3";
const VALIDATE: &str = "import json, sys, jsonschema, yaml
jsonschema.validate(yaml.load(open(sys.argv[2]), yaml.SafeLoader), json.load(open(sys.argv[1])))";

pub(crate) fn has_validator() -> bool {
    let import = Command::new(PYTHON).args(["-c", "import jsonschema, yaml"]).output();
    import.is_ok_and(|output| output.status.success())
}

pub(crate) fn the_plans_schema_accepts_plans_and_catches_slips() {
    let scratch = Scratch::new();
    let schema = scratch.write("schema.json", run("linegauge schema plan"));
    let is_valid = |plan: &str| {
        let arguments = ["-c", VALIDATE, &schema, &scratch.write("plan.yaml", plan)];
        Command::new(PYTHON).args(arguments).output().unwrap().status.success()
    };
    let panel = include_str!("../../schemas/tests/formats/national-panel.yaml");
    assert!(is_valid(panel) && is_valid(include_str!("../../examples/plan.yaml")));
    assert!(is_valid(&panel.replacen("country: gb", "country: no, tier: 100", 1)));
    for (from, to) in [
        ("spread: 30m", "sprad: 30m"),
        ("64 kbit/s", "64"),
        ("direction: up", "direction: sideways"),
        ("direction: up", "ttl: 1"),
    ] {
        assert!(!is_valid(&panel.replacen(from, to, 1)), "{to}");
    }
}
