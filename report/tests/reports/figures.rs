//! The figures, their bounds and their verdicts.

use linegauge_report::{Layer, Verdict, render};
use proptest::prelude::*;

use super::*;

#[test]
fn each_line_counts_equally_however_many_tests_it_ran() {
    let mut slots: Vec<_> = (0..100).map(|hour| measured("eager", hour, 90.0)).collect();
    slots.extend([measured("quiet-1", 3, 30.0), measured("quiet-2", 3, 60.0)]);
    let report = report(&slots);
    assert_eq!(range(figure(&report, "mean_rate"), 1e-6), [Some(60.0); 3]);
    assert_eq!(range(figure(&report, "share_of_advertised"), 100.0), [Some(60.0); 3]);
    assert!(figure(&report, "median_rate").thin);
}

#[test]
fn skipped_evenings_are_weighted_back_in_and_their_traffic_lifts_the_worst_case() {
    let evening =
        |day: i64| if day == 0 { measured("a", 20, 40.0) } else { busy("a", 24 * day + 20, 10.0) };
    let slots: Vec<_> =
        (0..4).flat_map(|day| [measured("a", 24 * day + 4, 100.0), evening(day)]).collect();
    let report = report(&slots);
    let mean = figure(&report, "mean_rate");
    // The night's test stands for 23:00 to 05:00, and the evening's for 20:00 to 23:00.
    assert_eq!((mean.plain, range(mean, 1e-6)), (Some(88e6), [Some(72.4), Some(80.0), None]));
    assert_eq!(range(figure(&report, "peak_over_off_peak"), 100.0)[1], Some(40.0));
    let hours = &report.sections[0].coverage.hours;
    assert_eq!((hours[4].measured, hours[20].measured, hours[20].skipped), (4, 1, 3));
}

#[test]
fn the_consistent_rate_is_the_20th_percentile_of_the_lines_20th_percentiles_in_the_peak() {
    let line = |number: i64| {
        let name = format!("line-{number}");
        let peak =
            (0..4).map(move |step| measured(&name, 19 + step, (10 * number + 10 * step) as f64));
        peak.chain([measured(&format!("line-{number}"), 23, 1.0)])
    };
    // The lines' own are 16, 26 and 36.
    let report = report(&(1..=3).flat_map(line).collect::<Vec<_>>());
    assert_eq!(range(figure(&report, "consistent_rate"), 1e-6), [Some(20.0); 3]);
}

#[test]
fn layers_and_tiers_are_never_mixed_and_tests_on_demand_are_left_out() {
    let mut demanded = measured("a", 2, 1.0);
    demanded.0.trigger = Some(linegauge_schemas::record::Trigger::OnDemand);
    let report = report(&[
        measured("a", 1, 90.0),
        result("a", 1, "tcp", json!({ "throughput_bps": 85e6 })),
        demanded,
        measured("a", 3, 250.0).label("tier-down", "500 Mbit/s"),
    ]);
    let found: Vec<_> = report
        .sections
        .iter()
        .map(|section| {
            let share = section.figures.iter().find(|figure| figure.name == "share_of_advertised");
            (section.series.layer.unwrap(), share.unwrap().estimate.unwrap())
        })
        .collect();
    assert_eq!(found, [(Layer::Ip, 0.9), (Layer::Ip, 0.5), (Layer::Tcp, 0.85)]);
}

#[test]
fn a_failure_or_an_untrusted_result_is_never_a_value() {
    let mut limited = measured("a", 2, 30.0).because(Reason::HostLimited);
    limited.0.outcome = Outcome::Inconclusive;
    let report =
        report(&[slot("a", 1, "capacity", Outcome::Failed).because(Reason::LineDown), limited]);
    assert_eq!(range(figure(&report, "mean_rate"), 1e-6), [Some(15.0), None, None]);
}

#[test]
fn a_verdict_is_given_only_where_the_gaps_could_not_change_it() {
    let verdict = |good: i64, bad: i64, seen: f64| {
        let slots = (0..10).map(|number| match 24 * number + 19 {
            hour if number < good => measured("a", hour, 80.0),
            hour if number < good + bad => measured("a", hour, 79.0),
            hour => busy("a", hour, seen),
        });
        let query = ReportQuery { profile: Some(Profile::Caf), ..ReportQuery::default() };
        let report = report_with(query, &slots.collect::<Vec<_>>());
        figure(&report, "tests_at_required_rate").compliance.unwrap().verdict
    };
    assert_eq!(
        [
            verdict(8, 2, 0.0),
            verdict(8, 0, 1.0),
            verdict(7, 0, 1.0),
            verdict(1, 2, 1.0),
            verdict(2, 0, 85.0),
            verdict(7, 3, 0.0)
        ],
        [
            Verdict::Pass,
            Verdict::Pass,
            Verdict::CannotTell,
            Verdict::CannotTell,
            Verdict::Pass,
            Verdict::Fail
        ]
    );
}

#[test]
fn a_lost_probe_counts_against_a_line_under_bead_and_not_under_caf() {
    let probes = json!({ "sent": 100, "lost": 10, "loss_ratio": 0.1, "within_ms": { "100": 90 } });
    let verdict = |profile| {
        let query = ReportQuery { profile: Some(profile), ..ReportQuery::default() };
        let report = report_with(query, &[result("a", 19, "latency", probes.clone())]);
        report.sections[0].figures[0].compliance.unwrap().verdict
    };
    assert_eq!([Profile::Caf, Profile::Bead].map(verdict), [Verdict::Pass, Verdict::Fail]);
}

#[test]
fn a_lone_probe_that_is_lost_counts_as_loss() {
    let probe = |day: i64| {
        let lost = u8::from(day == 0);
        let fields = json!({
            "sent": 1, "lost": lost, "loss_ratio": lost, "within_ms": { "100": 1 - lost }, "outages": [],
            "rtt_median_ms": (day > 0).then_some(10 * day),
        });
        result("a", 24 * day + 19, "latency", fields)
    };
    let slots: Vec<_> = (0..10).map(probe).collect();
    for (profile, verdict) in [(Profile::Caf, Verdict::Pass), (Profile::Bead, Verdict::Fail)] {
        let report =
            report_with(ReportQuery { profile: Some(profile), ..Default::default() }, &slots);
        assert_eq!(report.sections[0].figures[0].compliance.unwrap().verdict, verdict);
        assert_eq!(range(figure(&report, "loss"), 100.0), [Some(10.0); 3]);
        assert_eq!(figure(&report, "median_rtt").plain, Some(50.0));
    }
}

#[test]
fn a_dead_line_has_no_rate_but_fails_the_speed_rule() {
    let dead = |hour| slot("a", hour, "capacity", Outcome::Failed).because(Reason::LineDown);
    let query = ReportQuery { profile: Some(Profile::Caf), ..ReportQuery::default() };
    let report = report_with(query, &[measured("a", 19, 90.0), dead(20)]);
    let rule = figure(&report, "tests_at_required_rate");
    assert_eq!((rule.estimate, rule.compliance.unwrap().verdict), (Some(0.5), Verdict::Fail));
    assert_eq!(figure(&report, "mean_rate").estimate, Some(90e6));
}

#[test]
fn responsiveness_and_pass_rates_are_read_from_their_results() {
    let three = |method, field: &str, values: [Value; 3]| {
        let slots = (1..)
            .zip(values)
            .map(|(hour, value)| result("a", hour, method, json!({ field: value })));
        report(&slots.collect::<Vec<_>>())
    };
    let rpm = three("rpm", "rpm", [900, 300, 400].map(Value::from));
    assert_eq!(figure(&rpm, "median_rpm").estimate, Some(400.0));
    let mbm = three("mbm", "verdict", ["pass", "fail", "pass"].map(Value::from));
    assert_eq!(range(figure(&mbm, "pass_rate"), 100.0), [Some(66.7); 3]);
}

#[test]
fn a_means_interval_is_students_from_the_spread_between_lines() {
    let report = report(&[measured("a", 1, 40.0), measured("b", 1, 50.0), measured("c", 1, 60.0)]);
    // 50, give or take 4.303 times 10 over the root of 3.
    let interval = figure(&report, "mean_rate").interval.unwrap();
    assert_eq!(interval.map(|bps| (bps / 1e5).round()), [252.0, 748.0]);
}

#[test]
fn tasks_of_one_name_in_two_plans_are_kept_apart() {
    let mut other = measured("a", 2, 30.0);
    other.0.plan = "q".parse().ok();
    let sections = report(&[measured("a", 1, 90.0), other]).sections;
    let found = sections.iter().map(|each| (each.series.to_string(), each.figures[0].estimate));
    let expected = [("p", 90e6), ("q", 30e6)]
        .map(|(plan, bps)| (format!("{plan}/capacity: capacity, IP layer, down"), Some(bps)));
    assert_eq!(found.collect::<Vec<_>>(), expected);
}

#[test]
fn a_slot_with_a_wide_spread_belongs_to_the_hour_of_its_planned_start() {
    let slots = [(0, 30, 90.0), (1, 150, 40.0)].map(|(day, minutes, megabits)| {
        let mut slot = measured("a", 24 * day + 18, megabits);
        slot.0.schedule = "wide".parse().ok();
        slot.0.planned = slot.0.slot + SignedDuration::from_mins(minutes);
        slot
    });
    let whole = report(&slots);
    let rates = ["off_peak_rate", "peak_rate"].map(|name| figure(&whole, name).estimate);
    assert_eq!(rates, [Some(90e6), Some(40e6)]);
    let query = ReportQuery { by: vec!["hour".parse().unwrap()], ..ReportQuery::default() };
    let by_hour = report_with(query, &slots);
    let hours = by_hour.sections.iter().map(|section| section.group_name(&by_hour.terms));
    assert_eq!(hours.collect::<Vec<_>>(), ["18", "20"]);
}

#[test]
fn a_wide_spread_reaches_across_a_change_of_the_clocks() {
    // From 01:00 on the Sunday of the change, four and a half hours lead to 06:30.
    let mut slot = measured("a", 24 * 6 + 1, 90.0);
    slot.0.schedule = "wide".parse().ok();
    slot.0.planned = slot.0.slot + SignedDuration::from_mins(270);
    let hours = &report(&[slot]).sections[0].coverage.hours;
    assert_eq!(hours.iter().position(|hour| hour.measured > 0), Some(6));
}

#[test]
fn a_window_is_read_on_the_lines_own_clock_and_may_cross_midnight() {
    let slots: Vec<_> = (0..24 * 7).map(|hour| measured("a", hour, hour as f64)).collect();
    let query = ReportQuery { window: "tue 23:00-01:00".parse().ok(), ..ReportQuery::default() };
    assert_eq!(range(figure(&report_with(query, &slots), "mean_rate"), 1e-6), [Some(47.5); 3]);
}

#[test]
fn dates_and_hours_follow_the_lines_clock_through_its_change() {
    let slots: Vec<_> = (0..24 * 9).map(|hour| measured("a", hour, 1.0)).collect();
    let days = Selection {
        from: "2026-03-07".parse().ok(),
        to: "2026-03-10".parse().ok(),
        ..Selection::default()
    };
    let by_day = ReportQuery { by: vec!["day".parse().unwrap()], ..ReportQuery::default() };
    let counts = |report: Report| {
        report
            .sections
            .iter()
            .map(|each| (each.coverage.slots.measured, each.coverage.hours[2].measured))
            .collect::<Vec<_>>()
    };
    assert_eq!(counts(report_of(days.clone(), by_day, &slots)), [(24, 1), (23, 0), (24, 1)]);
    assert_eq!(counts(report_of(days, ReportQuery::default(), &slots)), [(71, 2)]);
}

#[test]
fn a_burst_of_the_households_traffic_counts_for_no_more_than_the_line_has_sustained() {
    let report = report(&[measured("a", 1, 50.0), busy("a", 2, 100.0)]);
    assert_eq!(figure(&report, "mean_rate").worst, Some(50e6));
}

#[test]
fn a_label_stays_text_on_the_page_and_in_a_cell() {
    let report = report(&[measured("a", 1, 50.0).label("isp", "=1+1<script>")]);
    let page = render::page(&report).unwrap();
    assert!(
        page.contains("=1+1&#60;script") && !page.contains("<script") && !page.contains("http://")
    );
    assert!(String::from_utf8(render::csv(&report)).unwrap().contains("\r\n'=1+1<script>,100,"));
}

proptest! {
    #[test]
    fn the_bounds_hold_whatever_the_gaps_hid(
        lines in prop::collection::vec(prop::collection::vec((1.0..200.0, 0..3, 0.0..1.0), 1..60), 1..6)
    ) {
        let mut whole = Vec::new();
        let mut seen = Vec::new();
        for (agent, slots) in ["a", "b", "c", "d", "e"].into_iter().zip(lines) {
            for (hour, (rate, fate, used)) in (15..).zip(slots) {
                whole.push(measured(agent, hour, rate));
                seen.push(match fate {
                    0 => measured(agent, hour, rate),
                    1 => busy(agent, hour, rate * used),
                    _ => slot(agent, hour, "capacity", Outcome::Unreported),
                });
            }
        }
        let whole = report(&whole);
        let seen = report(&seen);
        for truth in &whole.sections[0].figures {
            let value = truth.estimate.unwrap();
            let found = figure(&seen, &truth.name);
            prop_assert!(found.worst.unwrap() <= value * 1.000_001, "{found:?} {value}");
            prop_assert!(found.best.is_none_or(|best| best >= value * 0.999_999), "{found:?} {value}");
        }
    }
}
