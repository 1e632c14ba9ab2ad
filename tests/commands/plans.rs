//! The commands that need no controller.

use super::*;

#[test]
fn a_mistake_is_reported_with_file_and_line_and_status_2() {
    let scratch = Scratch::new();
    let file = scratch.write(
        "plan.yaml",
        include_str!("../../examples/plan.yaml").replacen("peer: nearest", "peer: neerest", 1),
    );
    let error = fails_with(2, &format!("linegauge plan check {file}"));
    assert_eq!(error, format!("{file}:13: unknown peer \"neerest\"; this plan has \"nearest\"\n"));
    assert!(fails_with(2, "linegauge plan check absent.yaml").contains("cannot read absent.yaml"));
}

#[test]
fn the_ready_made_plans_are_valid() {
    for name in ["fcc", "caf", "bead", "operations"] {
        let checked =
            json_lines(&run(&format!("linegauge plan check --json examples/plans/{name}.yaml")));
        assert_eq!(checked[0]["warnings"], serde_json::json!([]));
    }
}

#[test]
fn a_preview_lists_the_slots_of_a_half_open_range() {
    let slots = json_lines(&run(
        "linegauge plan preview examples/plan.yaml --agent a --json --from 2026-07-01T18:00:00Z --to 2026-07-01T21:00:00+01:00",
    ));
    let (probes, slots): (Vec<_>, Vec<_>) =
        slots.into_iter().partition(|slot| slot["schedule"] == "always");
    assert_eq!(probes.len(), 120);
    let found: Vec<String> = slots
        .iter()
        .map(|slot| {
            format!("{} {} {}", slot["slot"], slot["schedule"], slot["task"]).replace('"', "")
        })
        .collect();
    let round = |hour| {
        ["downstream", "upstream", "hd-video", "lag"]
            .map(|task| format!("2026-07-01T{hour}:00:00Z evening {task}"))
    };
    assert_eq!(found, [round(18), round(19)].concat());
    assert!(
        ("2026-07-01T18:00".."2026-07-01T18:30").contains(&slots[0]["planned"].as_str().unwrap())
    );
}

#[test]
fn the_published_schemas_are_those_of_the_types() {
    for (name, file) in
        [("plan", "plan.schema"), ("record", "record.schema"), ("openapi", "openapi")]
    {
        let published = std::fs::read_to_string(format!("docs/{file}.json")).unwrap();
        assert!(
            run(&format!("linegauge schema {name}")) == published.trim_end(),
            "run `linegauge schema {name} > docs/{file}.json`"
        );
    }
}

#[test]
fn a_wrong_folder_or_token_is_bad_input_and_creates_nothing() {
    let scratch = Scratch::new();
    let absent = scratch.path("absent");
    for line in
        ["linegauge results --data", "linegauge-agent status --data", "linegauge-agent run --data"]
    {
        assert!(fails_with(2, &format!("{line} {absent}")).contains(&absent));
    }
    assert!(
        !fails_with(2, &format!("linegauge-agent run --data {absent} --join lg1.sesame"))
            .contains("sesame")
    );
    assert!(!std::path::Path::new(&absent).exists());
}

#[test]
fn check_estimates_a_lines_bytes_and_a_peers_load() {
    let scratch = Scratch::new();
    let plan = "version: 1\nname: p\npeers: { a: peer.invalid }\nbudget: { monthly: 9 GB }\n\
                tasks: { t: { method: capacity, peer: a, search: b, duration: 10s } }\n\
                schedules: { s: { every: 1h, spread: 1000s, run: t } }";
    let line = format!(
        "linegauge plan check {} --agents 500 --down 80Mbit/s --json",
        scratch.write("plan.yaml", plan)
    );
    let checked = json_lines(&run(&line)).remove(0);
    // A test is 100 MB, and one starts every 2 s.
    assert_eq!(checked["estimate"]["busiest_day_bytes"], 2_400_000_000u64);
    assert_eq!(
        checked["estimate"]["peers"]["a"],
        serde_json::json!({ "tests": 5.0, "down_bps": 400e6, "up_bps": 0.0 })
    );
    assert_eq!(checked["within_budget_ratio"], 0.125);
}
