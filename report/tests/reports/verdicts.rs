//! The verdicts of CAF and BEAD, as filed and strict.

use linegauge_report::{Verdict, render};
use linegauge_schemas::api::ExportFormat;
use proptest::prelude::*;

use super::exports::export;
use super::*;

const SPEED: &str = "tests_at_required_rate";

fn under(profile: Profile) -> ReportQuery {
    ReportQuery { profile: Some(profile), ..ReportQuery::default() }
}

/// The Monday after the clocks go forward.
const MONDAY: i64 = 7 * 24 - 1;

/// The hour of that week's nth evening test, of 42.
fn evening(test: i64) -> i64 {
    MONDAY + 24 * (test / 6) + 18 + test % 6
}

fn line(agent: &str, passes: i64, tests: i64) -> Vec<Slot> {
    let test = |test| measured(agent, evening(test), if test < passes { 90.0 } else { 50.0 });
    (0..tests).map(test).collect()
}

/// The share as filed in per cent, its verdict, and the strict one.
fn verdicts(figure: &Figure) -> (f64, Verdict, Verdict) {
    let rule = figure.compliance.unwrap();
    let filed = rule.as_filed.unwrap();
    ((filed.share * 1e3).round() / 10.0, filed.verdict, rule.verdict)
}

fn probes(agent: &str, hour: i64, sent: u32, lost: u32, ms: f64) -> Slot {
    let fields = json!({
        "sent": sent, "lost": lost, "loss_ratio": f64::from(lost) / f64::from(sent), "outages": [],
        "within_ms": { "100": if ms <= 100.0 { sent - lost } else { 0 } },
        "rtt_median_ms": (lost < sent).then_some(ms),
    });
    result(agent, hour, "latency", fields)
}

fn down(agent: &str, hour: i64, method: &str) -> Slot {
    slot(agent, hour, method, Outcome::Failed).because(Reason::LineDown)
}

#[test]
fn a_rule_is_of_a_share_of_all_tests_and_not_of_a_mean_of_lines() {
    for (passes, of_latecomer, share, verdict) in
        [(32, 6, 77.0, Verdict::Fail), (38, 0, 87.4, Verdict::Pass)]
    {
        let mut slots = ["a", "b", "c", "d"].map(|agent| line(agent, passes, 42)).concat();
        slots.extend(line("late", of_latecomer, 6));
        let report = report_with(under(Profile::Caf), &slots);
        assert_eq!(range(figure(&report, SPEED), 100.0), [Some(share); 3]);
        assert_eq!(verdicts(figure(&report, SPEED)), (share, verdict, verdict));
    }
}

#[test]
fn lines_are_judged_by_state_and_required_tier_and_under_bead_by_technology() {
    let sold = |agent, tier, technology, state| {
        let labels = [
            ("tier-down", tier),
            ("technology", technology),
            ("state", state),
            ("region", "Midwest"),
            ("required-down", "25 Mbit/s"),
            ("required-up", "3 Mbit/s"),
        ];
        labels.iter().fold(measured(agent, 19, 30.0), |slot, (key, value)| slot.label(key, value))
    };
    let slots = [
        sold("a", "25 Mbit/s", "dsl", "IA"),
        sold("b", "50 Mbit/s", "dsl", "IA"),
        sold("c", "100 Mbit/s", "fibre", "IA"),
        sold("d", "100 Mbit/s", "fibre", "OH"),
    ];
    let groups = |profile| {
        let report = report_with(under(profile), &slots);
        report.sections.iter().map(|each| each.group_name(&report.terms)).collect::<Vec<_>>()
    };
    assert_eq!(groups(Profile::Caf), ["Acme, IA, 25/3", "Acme, OH, 25/3"]);
    assert_eq!(
        groups(Profile::Bead),
        ["Acme, IA, dsl, 25/3", "Acme, IA, fibre, 25/3", "Acme, OH, fibre, 25/3"]
    );
    let by = ["quarter", "tier", "region"].map(|key| key.parse().unwrap()).to_vec();
    let quarterly = report_with(ReportQuery { by, ..under(Profile::Caf) }, &slots);
    assert_eq!(quarterly.sections.len(), 2);

    let file = String::from_utf8(render::csv(&report_with(under(Profile::Bead), &slots))).unwrap();
    let rows: Vec<_> = file.lines().collect();
    assert!(
        rows[0].starts_with("\u{feff}isp,region,tier,from,") && rows[0].ends_with(",technology")
    );
    assert!(rows[1].starts_with("Acme,IA,25/3,") && rows[1].ends_with(",dsl"), "{}", rows[1]);
}

#[test]
fn skips_leave_the_strict_verdict_open_and_the_filing_decided_in_every_format() {
    let test = |test| match test % 4 {
        0 => busy("a", evening(test), 1.0),
        _ => measured("a", evening(test), 95.0),
    };
    let report = report_with(under(Profile::Caf), &(0..40).map(test).collect::<Vec<_>>());
    let rule = figure(&report, SPEED);
    assert_eq!(verdicts(rule), (100.0, Verdict::Pass, Verdict::CannotTell));
    assert_eq!(json!(rule)["compliance"]["as_filed"], json!({ "share": 1.0, "verdict": "pass" }));
    let notes = "needs 80%; as filed: pass at 100.0%; strict: cannot tell from this coverage; \
        available 100.0%";
    assert!(rule.cells()[7].starts_with(notes), "{:?}", rule.cells());
    assert!(render::page(&report).unwrap().contains(notes));
    let columns = ["verdict", "as_filed_share", "as_filed_verdict", "availability"];
    assert_eq!(columns.map(|name| first_cell(&report, name)), ["cannot-tell", "1", "pass", "1"]);
}

#[test]
fn a_share_just_short_of_the_rule_is_not_shown_rounded_up_to_it() {
    let slots = [probes("a", 19, 10_000, 504, 20.0)];
    let notes = &report_with(under(Profile::Bead), &slots).sections[0].figures[0].cells()[7];
    assert!(notes.starts_with("needs 95%; as filed: fail at 94.96%"), "{notes}");
}

#[test]
fn only_the_programmes_own_hours_and_unweighted_lines_get_a_verdict() {
    let slots: Vec<_> = (0..24).map(|hour| measured("a", hour, 90.0).label("w", "2")).collect();
    let judged = |selection: Value, query: Value| {
        let mut query: ReportQuery = serde_json::from_value(query).unwrap();
        query.profile = Some(Profile::Caf);
        let report = report_of(serde_json::from_value(selection).unwrap(), query, &slots);
        let has_verdict = figure(&report, SPEED).compliance.is_some();
        assert_eq!(report.terms.to_string().contains("No verdict is given"), !has_verdict);
        has_verdict
    };
    for window in ["02:00-05:00", "23:00-24:00", "00:00-24:00", "mon-fri 18:00-24:00"] {
        assert!(!judged(json!({}), json!({ "window": window })), "{window}");
    }
    assert!(!judged(json!({}), json!({ "by": ["hour"] })));
    assert!(!judged(json!({ "label": ["hour=23"] }), json!({})));
    assert!(!judged(json!({}), json!({ "weight": "w" })));
    assert!(judged(json!({}), json!({ "window": "mon-sun 18:00-24:00" })));
}

#[test]
fn bead_allows_48_hours_of_outage_a_year_at_whatever_hour() {
    // Of 480 hours, 48 a year is 2.6.
    let judged = |hours_down: i64| {
        let test = |hour| match (2..2 + hours_down).contains(&hour) {
            true => down("a", hour, "latency"),
            false => probes("a", hour, 60, 0, 20.0),
        };
        let report = report_with(under(Profile::Bead), &(0..480).map(test).collect::<Vec<_>>());
        assert_eq!(figure(&report, "availability").estimate, Some(1.0), "of the evenings");
        verdicts(figure(&report, "availability_all_hours"))
    };
    assert_eq!(judged(2), (99.6, Verdict::Pass, Verdict::Pass));
    assert_eq!(judged(3), (99.4, Verdict::Fail, Verdict::Fail));
}

#[test]
fn availability_and_loss_stand_beside_rates_and_round_trips() {
    let hour = |hour: i64| match hour < 5 * 24 && (19..23).contains(&(hour % 24)) {
        true => [down("a", MONDAY + hour, "capacity"), down("a", MONDAY + hour, "latency")],
        false => [measured("a", MONDAY + hour, 96.0), probes("a", MONDAY + hour, 10, 0, 20.0)],
    };
    let week = report(&(0..7 * 24).flat_map(hour).collect::<Vec<_>>());
    let notes = |name| figure(&week, name).cells()[7].clone();
    assert_eq!(figure(&week, "peak_share_of_advertised").estimate, Some(0.96));
    assert!(notes("peak_share_of_advertised").starts_with("available 28.6%; loss 71.4%"));
    assert!(notes("share_of_advertised").starts_with("available 88.1%; loss 11.9%"));
    assert!(notes("off_peak_rate").starts_with("available 100.0%; loss 0%"));

    let lossy = report_with(under(Profile::Caf), &[probes("a", 19, 10, 3, 20.0)]);
    let rule = figure(&lossy, "round_trips_within_100ms");
    assert_eq!((rule.estimate, rule.loss), (Some(1.0), Some(0.3)));
    assert_eq!(first_cell(&lossy, "loss"), "0.3");
}

/// The rows of the tests that ran in the testing hours, with the start in column `start`.
fn filed_rows(format: ExportFormat, slots: &[Slot], start: usize) -> Vec<csv::StringRecord> {
    let file = export(format, slots);
    let rows = csv::Reader::from_reader(file.as_bytes()).into_records().map(Result::unwrap);
    rows.filter(|row| &row[7] == "1" && &row[start][11..13] >= "18").collect()
}

fn share(parts: impl Iterator<Item = (u64, u64)>) -> Option<f64> {
    let (passed, all) = parts.fold((0, 0), |sums, (passed, all)| (sums.0 + passed, sums.1 + all));
    (all > 0).then(|| passed as f64 / all as f64)
}

fn as_filed(profile: Profile, slots: &[Slot]) -> Option<f64> {
    let report = report_with(under(profile), slots);
    Some(report.sections[0].figures[0].compliance.unwrap().as_filed?.share)
}

/// Three lines from 17:00 on. Every fifth test starts an hour late, and so may cross into the
/// testing hours or out of them.
fn panel<T>(fates: Vec<T>, make: impl Fn(&str, i64, T) -> Slot) -> Vec<Slot> {
    let place = |(at, fate): (i64, T)| {
        let mut slot = make(["a", "b", "c"][at as usize / 9], 17 + at % 9, fate);
        let late = SignedDuration::from_hours(i64::from(at % 5 == 0));
        slot.0.started = slot.0.started.map(|time| time + late);
        slot.0.ended = slot.0.ended.map(|time| time + late);
        slot
    };
    (0..).zip(fates).map(place).collect()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    /// Each transfer is within a millisecond of the required rate, where rounding decides.
    #[test]
    fn the_speed_file_gives_the_share_as_filed(
        fates in prop::collection::vec((0..7, 14_999.0..15_001.0_f64), 27)
    ) {
        let slots = panel(fates, |agent, hour, (fate, ms)| {
            let bps = (150e6 * 8e3 / ms) as u64;
            let transfer = json!({
                "direction": "down", "throughput_bps": bps, "bytes": 150_000_000, "transfer_time_ms": ms,
            });
            let mut test =
                result(agent, hour, "tcp", json!({ "throughput_bps": bps, "transfers": [transfer] }));
            match fate {
                0 => down(agent, hour, "tcp"),
                1 => slot(agent, hour, "tcp", Outcome::Skipped).because(Reason::CrossTraffic),
                2 => {
                    test.0.outcome = Outcome::Inconclusive;
                    test.because(Reason::PeerLimited)
                }
                _ => test,
            }
        });
        let passes = filed_rows(ExportFormat::UsacSpeed, &slots, 4).into_iter().map(|row| {
            let time = |cell| Timestamp::strptime("%Y-%m-%d %H:%M:%S:%3f%:z", &row[cell]).unwrap();
            let millis = time(5).duration_since(time(4)).as_millis();
            (u64::from(row[6].parse::<i128>().unwrap() * 8000 >= 80_000_000 * millis), 1)
        });
        prop_assert_eq!(as_filed(Profile::Caf, &slots), share(passes));
    }

    #[test]
    fn the_latency_file_gives_the_share_as_filed(
        fates in prop::collection::vec((0..6, 1..4_u32, 0..2_u32, 99.0..102.0), 27)
    ) {
        let slots = panel(fates, |agent, hour, (fate, sent, lost, ms)| match fate {
            0 => down(agent, hour, "latency"),
            1 => slot(agent, hour, "latency", Outcome::Unreported),
            _ => probes(agent, hour, sent, lost, ms),
        });
        for (profile, counted) in [(Profile::Caf, 6), (Profile::Bead, 5)] {
            let passes = filed_rows(ExportFormat::UsacLatency, &slots, 3).into_iter().map(|row| {
                let is_in_time = row[4].parse::<u32>().is_ok_and(|ms| ms <= 100);
                let received: u64 = row[6].parse().unwrap();
                (received * u64::from(is_in_time), row[counted].parse().unwrap())
            });
            prop_assert_eq!(as_filed(profile, &slots), share(passes));
        }
    }
}
