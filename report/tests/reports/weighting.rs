//! How much each hour and each line counts, and how sure a share of few lines can be.

use linegauge_report::render;

use super::*;

fn weighted(slots: &[Slot]) -> Report {
    report_with(ReportQuery { weight: "weight".parse().ok(), ..ReportQuery::default() }, slots)
}

/// Tests at these hours of each day, on a line of 100 Mbit/s that has 22 from 19:00 to 23:00.
fn days(count: i64, hours: &[i64]) -> Vec<Slot> {
    let rate = |hour: i64| if (19..23).contains(&hour) { 22.0 } else { 100.0 };
    let day = |day: i64| hours.iter().map(move |hour| measured("a", 24 * day + hour, rate(*hour)));
    (0..count).flat_map(day).collect()
}

const FCC_HOURS: [i64; 8] = [0, 6, 12, 18, 19, 20, 21, 22];

#[test]
fn hours_count_by_their_length_however_often_the_plan_tests_in_them() {
    for (count, profile) in [(1, None), (6, None), (6, Some(Profile::Fcc))] {
        let query = ReportQuery { profile, ..ReportQuery::default() };
        let report = report_with(query, &days(count, &FCC_HOURS));
        // Twenty hours at 100 and four at 22.
        assert_eq!(range(figure(&report, "mean_rate"), 1e-6), [Some(87.0); 3]);
        assert_eq!(range(figure(&report, "median_rate"), 1e-6), [Some(100.0); 3]);
        assert_eq!(figure(&report, "mean_rate").plain, Some(61e6));
    }
}

#[test]
fn a_gap_in_the_bounds_is_as_long_as_the_hours_that_its_slot_stands_for() {
    let mut slots = days(1, &FCC_HOURS);
    slots[1] = slot("a", 6, "capacity", Outcome::Unreported);
    assert_eq!(range(figure(&report(&slots), "mean_rate"), 1e-6), [Some(62.0), Some(87.0), None]);
}

#[test]
fn hours_that_a_plan_or_a_window_leaves_out_count_for_nothing() {
    let mean = |report: Report| range(figure(&report, "mean_rate"), 1e-6)[1];
    assert_eq!(mean(report(&days(3, &[18, 19, 20, 21, 22, 23]))), Some(48.0));
    let query = ReportQuery { window: "07:00-23:00".parse().ok(), ..ReportQuery::default() };
    assert_eq!(mean(report_with(query, &days(3, &Vec::from_iter(0..24)))), Some(80.5));
}

#[test]
fn the_first_minutes_of_an_hour_do_not_count_as_the_whole_of_it() {
    let test = |step: i64| {
        let mut slot = measured("a", 0, if step < 6 { 100.0 } else { 30.0 });
        slot.0.slot += SignedDuration::from_mins(10 * step);
        slot.0.planned = slot.0.slot;
        slot
    };
    let report = report(&(0..7).map(test).collect::<Vec<_>>());
    assert_eq!(range(figure(&report, "mean_rate"), 1e-6), [Some(90.0); 3]);
}

#[test]
fn the_fccs_peak_is_weeknights() {
    let slots = [measured("a", 4 * 24 + 20, 40.0), measured("a", 5 * 24 + 20, 90.0)];
    let query = ReportQuery { profile: Some(Profile::Fcc), ..ReportQuery::default() };
    assert_eq!(figure(&report_with(query, &slots), "peak_rate").estimate, Some(40e6));
}

#[test]
fn quarters_follow_the_lines_clock() {
    // April begins 30 days after the start, less the hour that the clocks went forward.
    let slots = [measured("a", 30 * 24 - 2, 40.0), measured("a", 30 * 24 - 1, 90.0)];
    let query = ReportQuery { by: vec!["quarter".parse().unwrap()], ..ReportQuery::default() };
    let report = report_with(query, &slots);
    let names = report.sections.iter().map(|section| section.group_name(&report.terms));
    assert_eq!(names.collect::<Vec<_>>(), ["2026-Q1", "2026-Q2"]);
}

#[test]
fn a_weight_moves_the_estimate_and_the_bounds_whatever_its_scale() {
    for [one, two, five] in [["1", "2", "5"], ["0.001", "0.002", "0.005"], ["1e6", "2e6", "5e6"]] {
        let report = weighted(&[
            measured("a", 1, 20.0).label("weight", five),
            measured("b", 1, 140.0).label("weight", one),
            slot("c", 1, "capacity", Outcome::Unreported).label("weight", two),
        ]);
        let mean = figure(&report, "mean_rate");
        assert_eq!(range(mean, 1e-6), [Some(30.0), Some(40.0), None]);
        assert_eq!(mean.plain.map(f64::round), Some(40e6));
        assert_eq!(range(figure(&report, "median_rate"), 1e-6)[1], Some(20.0));
        assert_eq!(range(figure(&report, "availability"), 100.0)[0], Some(75.0));
    }
}

#[test]
fn unequal_weights_widen_an_interval() {
    let lines = [("a", 40.0, "1"), ("b", 50.0, "4"), ("c", 60.0, "1"), ("d", 50.0, "4")];
    let slots = lines.map(|(agent, rate, weight)| measured(agent, 1, rate).label("weight", weight));
    let passing = |report: Report| figure(&report, "availability").interval.unwrap()[0];
    // Clopper and Pearson's for 4 lines, and for Kish's 100/34.
    assert!((passing(report(&slots)) - 0.025_f64.powf(0.25)).abs() < 1e-6);
    assert!((passing(weighted(&slots)) - 0.025_f64.powf(0.34)).abs() < 1e-6);
}

#[test]
fn lines_without_a_weight_are_left_out_and_counted_in_every_format() {
    let mut slots = vec![measured("a", 1, 20.0).label("weight", "3"), measured("b", 1, 90.0)];
    let unfit = ["0", "-1", "NaN", "inf", "n/a"].into_iter().zip(["c", "d", "e", "f", "g"]);
    slots.extend(unfit.map(|(weight, agent)| measured(agent, 1, 90.0).label("weight", weight)));
    let report = weighted(&slots);
    assert_eq!((figure(&report, "mean_rate").estimate, report.sections[0].lines), (Some(20e6), 1));
    assert_eq!(first_cell(&report, "lines_without_weight"), "6");
    let page = render::page(&report).unwrap();
    assert!(page.contains("weighted by weight") && page.contains("positive number: 6 lines"));
}

/// Every way of drawing five lines, each counted by its chance.
#[test]
fn the_interval_of_a_share_holds_the_truth_with_five_lines() {
    let query = ReportQuery { profile: Some(Profile::Caf), ..ReportQuery::default() };
    // How many of its 20 tests a good line passes, and a bad one.
    for (good, bad) in [(20, 0), (19, 6), (16, 10)] {
        let interval = |bad_lines: i32| {
            let test = |(line, test): (i32, i64)| {
                let passes = test < if line < bad_lines { bad } else { good };
                measured(&format!("l{line}"), 24 * test + 19, if passes { 90.0 } else { 10.0 })
            };
            let tests = (0..5).flat_map(|line| (0..20).map(move |test| (line, test)));
            let report = report_with(query.clone(), &tests.map(test).collect::<Vec<_>>());
            figure(&report, "tests_at_required_rate").interval.unwrap()
        };
        let intervals = [0, 1, 2, 3, 4, 5].map(interval);
        for share_bad in [0.02_f64, 0.1, 0.3, 0.5, 0.8] {
            let truth = (share_bad * bad as f64 + (1.0 - share_bad) * good as f64) / 20.0;
            let draws = (0..).zip([1.0, 5.0, 10.0, 10.0, 5.0, 1.0]).zip(intervals);
            let held: f64 = draws
                .filter(|(_, [low, high])| (*low..=*high).contains(&truth))
                .map(|((bad, ways), _)| {
                    ways * share_bad.powi(bad) * (1.0 - share_bad).powi(5 - bad)
                })
                .sum();
            assert!(held >= 0.95, "{good} and {bad} of 20, {share_bad} bad: {held}");
        }
    }
}

#[test]
fn many_lines_that_agree_give_a_narrow_interval_of_a_share() {
    let line = |line| result(&format!("l{line}"), 1, "latency", json!({ "loss_ratio": 0.2 }));
    let report = report(&(0..300).map(line).collect::<Vec<_>>());
    let [low, high] = figure(&report, "loss").interval.unwrap();
    assert!((0.195..0.2).contains(&low) && (0.205..0.215).contains(&high), "{low} to {high}");
}
