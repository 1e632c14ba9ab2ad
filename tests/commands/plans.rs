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
fn the_ready_made_plans_are_valid_and_their_budgets_cover_the_lines_that_they_name() {
    let scratch = Scratch::new();
    for (name, down, up) in
        [("fcc", 300, 20), ("caf", 1000, 1000), ("bead", 1000, 1000), ("operations", 10, 2)]
    {
        let file = scratch.write("plan.yaml", of_next_year(name));
        let line =
            format!("linegauge plan check --json {file} --down {down}Mbit/s --up {up}Mbit/s");
        let checked = json_lines(&run(&line)).remove(0);
        assert_eq!(checked["warnings"], serde_json::json!([]));
        assert_eq!(checked["within_budget_ratio"], 1.0, "{name}");
    }
}

#[test]
fn the_compliance_plans_test_for_one_week() {
    let scratch = Scratch::new();
    for name in ["caf", "bead"] {
        let file = scratch.write("plan.yaml", of_next_year(name).replace("agent  ", "UTC  "));
        let year = next_year();
        let line = format!(
            "linegauge plan preview {file} --agent a --json --from {year}-02-01 --to {year}-05-01"
        );
        let slots = json_lines(&run(&line));
        assert_eq!(slots.iter().filter(|slot| slot["task"] == "download").count(), 7 * 6);
    }
}

/// A plan that has ended is refused, so its dates are set as an operator would set them.
fn of_next_year(name: &str) -> String {
    let plan = std::fs::read_to_string(format!("examples/plans/{name}.yaml")).unwrap();
    plan.replace(": 2027-", &format!(": {}-", next_year()))
}

fn next_year() -> i16 {
    linegauge_schemas::calendar::Zone::utc().clock(jiff::Timestamp::now()).year() + 1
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

#[test]
fn check_samples_the_densest_plans_and_refuses_denser_ones() {
    let scratch = Scratch::new();
    let line = |tasks: usize, timing: &str| {
        let names: Vec<_> = (0..tasks).map(|task| format!("t{task}")).collect();
        let task = "{ method: capacity, peer: a, search: b, duration: 10s }";
        let plan = format!(
            "version: 1\nname: p\ntimezone: UTC\npeers: {{ a: peer.invalid }}\n\
             windows: {{ w: {{ from: 19:00, to: 23:00 }} }}\n\
             tasks: {{ {}: {task} }}\nschedules: {{ s: {{ {timing}, run: [{}] }} }}",
            names.join(&format!(": {task}, ")),
            names.join(", ")
        );
        let file = scratch.write("plan.yaml", plan);
        format!("linegauge plan check {file} --agents 1 --down 80Mbit/s --json")
    };
    assert!(fails_with(2, &line(12, "every: 1s")).contains("the limit is 1000000"));
    // A test is 100 MB in 10 s.
    for (tasks, timing, rounds_a_day, at_once) in [
        (11, "every: 1s", 86_400.0, 110.0),
        (60, "every: 1s, window: w", 14_400.0, 600.0),
        (60, "cron: '* 0-11 * * *', spread: 0", 720.0, 10.0),
    ] {
        let estimate = &json_lines(&run(&line(tasks, timing)))[0]["estimate"];
        let day = tasks as f64 * rounds_a_day * 100e6;
        for (found, expected, tolerance) in [
            (&estimate["month_bytes"], 30.0 * day, 0.01),
            (&estimate["busiest_day_bytes"], day, 0.06),
            (&estimate["peers"]["a"]["tests"], at_once, 0.01),
        ] {
            let error = found.as_f64().unwrap() / expected - 1.0;
            assert!(error.abs() < tolerance, "{timing}: {found} for {expected}");
        }
    }
}
