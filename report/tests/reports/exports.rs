//! Each format of export.

use linegauge_report::export::{Exporter, Pseudonyms};
use linegauge_schemas::Secret;
use linegauge_schemas::api::ExportFormat;

use super::*;

pub(crate) fn export(format: ExportFormat, slots: &[Slot]) -> String {
    let mut exporter = Exporter::new(format, None);
    let mut file = exporter.beginning(None, START);
    let home = Home::new(slots);
    slots.iter().for_each(|slot| exporter.write(&home.entry(&slot.0), &mut file).unwrap());
    file.extend(exporter.ending());
    String::from_utf8(file).unwrap()
}

fn located(slots: impl IntoIterator<Item = Slot>) -> Vec<Slot> {
    slots
        .into_iter()
        .map(|slot| slot.label("location-id", "0042").label("subscriber-id", "@s"))
        .collect()
}

#[test]
fn usacs_speed_file_has_local_times_and_a_status_for_every_slot() {
    let slots = located([
        measured("a", 18, 80.0),
        busy("a", 19, 3.0),
        slot("a", 24 * 7 + 20, "capacity", Outcome::Unreported),
    ]);
    assert_eq!(
        export(ExportFormat::UsacSpeed, &slots).split("\r\n").collect::<Vec<_>>(),
        [
            "HUBB Location ID,Subscriber ID,Speed Type,IP Target,Start Test,End Test,Bytes,Test Status,Comment",
            "0042,'@s,1,192.0.2.7,2026-03-02 18:00:00:250-05:00,2026-03-02 18:00:04:250-05:00,40000000,1,IP layer",
            "0042,'@s,1,192.0.2.7,2026-03-02 19:00:00:000-05:00,,,2,skipped cross-traffic. IP layer",
            "0042,'@s,1,192.0.2.7,2026-03-09 21:00:00:000-04:00,,,3,unreported. IP layer",
            "",
        ]
    );
}

#[test]
fn usacs_latency_file_has_whole_milliseconds_and_a_dead_line_is_a_test_that_ran() {
    let slots = located([
        result("a", 18, "latency", json!({ "rtt_median_ms": 12.6, "sent": 60, "lost": 2 })),
        slot("a", 19, "latency", Outcome::Failed).because(Reason::LineDown),
    ]);
    assert_eq!(
        export(ExportFormat::UsacLatency, &slots).lines().skip(1).collect::<Vec<_>>(),
        [
            "0042,'@s,192.0.2.7,2026-03-02 18:00:00:250-05:00,13,60,58,1,",
            "0042,'@s,192.0.2.7,2026-03-02 19:00:00:000-05:00,,60,0,1,failed line-down",
        ]
    );
}

#[test]
fn a_csv_column_holds_only_results_that_can_be_trusted() {
    let mut limited = measured("a", 2, 30.0).because(Reason::HostLimited);
    limited.0.outcome = Outcome::Inconclusive;
    let file = export(ExportFormat::Csv, &[measured("a", 1, 80.0), limited, busy("a", 3, 1.0)]);
    let mut reader = csv::Reader::from_reader(file.as_bytes());
    let column = reader.headers().unwrap().iter().position(|name| name == "sustained_bps").unwrap();
    let rates: Vec<_> =
        reader.records().map(|row| row.unwrap()[column].parse::<f64>().ok()).collect();
    assert_eq!(rates, [Some(80e6), None, None]);
}

#[test]
fn an_lmap_report_is_json_with_any_number_of_results() {
    let slots = [measured("a", 1, 80.0), busy("a", 2, 1.0)];
    for (count, expected) in [(0, &[][..]), (2, &[0, 3])] {
        let file: Value =
            serde_json::from_str(&export(ExportFormat::Rfc8194, &slots[..count])).unwrap();
        let results = file["ietf-lmap-report:report"]["result"].as_array().unwrap();
        assert_eq!(
            results.iter().map(|result| &result["status"]).collect::<Vec<_>>(),
            expected.iter().collect::<Vec<_>>()
        );
    }
}

#[test]
fn an_lmap_result_has_the_options_of_its_task() {
    let slots = [slot("a", 1, "latency", Outcome::Unreported)];
    let file: Value = serde_json::from_str(&export(ExportFormat::Rfc8194, &slots)).unwrap();
    let options = file["ietf-lmap-report:report"]["result"][0]["option"].as_array().unwrap();
    assert_eq!(
        options[options.len() - 3..],
        [
            json!({ "id": "task:peer", "name": "peer", "value": "a" }),
            json!({ "id": "task:duration", "name": "duration", "value": "1m" }),
            json!({ "id": "task:interval", "name": "interval", "value": "1s" }),
        ]
    );
}

#[test]
fn open_data_keeps_the_result_and_nothing_that_points_to_a_household() {
    let mut private = busy("elm-13", 1, 7.0).label("subscriber-id", "c-90210");
    private.0.detail = Some("198.51.100.9 does not answer".into());
    private.0.result =
        Some(json!({ "sustained_bps": 5, "flows": [{ "local": "198.51.100.9:4" }] }));
    let pseudonyms = Pseudonyms(Secret::sample());
    let public = Slot(pseudonyms.record(&private.0), Pseudonyms::labels(&private.1));
    let file = export(ExportFormat::Jsonl, &[public]);
    for secret in ["elm-13", "c-90210", "198.51", "7000000", private.0.id.as_str()] {
        assert!(!file.contains(secret), "{secret} is in {file}");
    }
    assert!(file.contains(r#""sustained_bps":5"#) && file.contains("Acme"));
    assert_ne!(
        pseudonyms.of(&private.0.agent),
        Pseudonyms(Secret::generate()).of(&private.0.agent)
    );
}

#[test]
fn a_test_in_both_directions_keeps_its_upstream_rate_in_every_format() {
    let transfers = json!([{ "direction": "down", "throughput_bps": 94 }, { "direction": "up", "throughput_bps": 47_000_047 }]);
    let mut slot = result("a", 1, "tcp", json!({ "throughput_bps": 94, "transfers": transfers }));
    slot.0.direction = Some(Direction::Both);
    let public = [Slot(Pseudonyms(Secret::sample()).record(&slot.0), slot.1)];
    for format in [ExportFormat::Jsonl, ExportFormat::Csv, ExportFormat::Rfc8194] {
        assert!(export(format, &public).contains("47000047"));
    }
}
