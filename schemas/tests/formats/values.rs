//! The values that a record may have.

use std::borrow::Cow;

use linegauge_schemas::record::Record;
use serde_json::{Value, json};

fn read(path: &str) -> String {
    std::fs::read_to_string(format!("../{path}")).unwrap()
}

/// A record that the method wrote, with the value at one JSON pointer replaced or added.
fn with(method: &str, pointer: &str, value: Value) -> Record {
    let mut record: Value =
        serde_json::from_str(&read(&format!("fuzz/seeds/record/{method}.json"))).unwrap();
    let (parent, key) = pointer.rsplit_once('/').unwrap();
    record.pointer_mut(parent).unwrap()[key] = value;
    serde_json::from_value(record).unwrap()
}

fn check(record: &Record) -> Result<(), String> {
    record.check_values(json!(record).to_string().len()).map_err(|error| error.to_string())
}

fn outages(count: usize, length_ms: u64) -> Value {
    let start = "2027-01-01T00:00:00Z";
    json!(vec![
        json!({ "start": start, "length_ms": length_ms, "probes": 3, "truncated": false });
        count
    ])
}

#[test]
fn the_released_agents_records_pass_whole_and_abridged() {
    let files = ["ledger", "agent-results"]
        .map(|name| read(&format!("tests/release/0.1.0/expected/{name}.jsonl")));
    let lines: Vec<_> = files.iter().flat_map(|file| file.lines()).collect();
    assert!(lines.len() > 30);
    for line in lines {
        let mut record: Record = serde_json::from_str(line).unwrap();
        for abridge in [|_: &mut Record| {}, Record::keep_summary, Record::keep_headline] {
            abridge(&mut record);
            assert_eq!(check(&record), Ok(()), "{line}");
            assert!(matches!(record.screened(), Cow::Borrowed(_)), "{line}");
        }
    }
}

#[test]
fn the_extremes_of_legal_tasks_and_a_later_agents_novelties_pass() {
    let mut later = with("capacity", "/method", json!("dns-lookup"));
    later.result = Some(json!({ "sustained_bps": -1, "answers": vec![7; 1_000_000] }));
    let records = [
        // 10 Gbit/s at 2 s in segments of 376 bytes, with a loss share of 0.1%.
        with("mbm", "/result/target_run_length", json!(133_000_000_000_000_000_u64)),
        with("capacity", "/result/sender_bps", json!(vec![10_000_000_000_u64; 144_000])),
        with("capacity", "/result/sustained_bps", Value::Null),
        with("latency", "/result/outages", outages(3600, 1000)),
        with("tcp", "/result/buffer_delay_percent", json!(-40.0)),
        // A peer's refusal is quoted whole.
        with("tcp", "/detail", json!("x".repeat(256 << 10))),
        // A clock that could not be checked.
        with("rpm", "/started", json!("1970-01-01T00:00:09Z")),
        with("rpm", "/reason", json!("solar-flare")),
        with("mbm", "/result/verdict", json!("marginal")),
        with("rpm", "/result/novelty", json!({ "rpm": -1 })),
        with("rpm", "/novelty", json!([1e200])),
        later,
    ];
    for (index, record) in records.iter().enumerate() {
        assert_eq!(check(record), Ok(()), "case {index}");
    }
}

#[test]
fn an_impossible_value_is_named_briefly_and_is_screened_out() {
    let long = json!("é".repeat(1_500_000));
    let traffic = json!({
        "interface": "wan", "watched_ms": 1, "down_bps": 0, "up_bps": 0, "peak_down_bps": 0, "peak_up_bps": u64::MAX,
    });
    for (method, pointer, value, named) in [
        ("capacity", "/result/sustained_bps", json!(1e200), "sustained_bps"),
        ("capacity", "/result/sustained_bps", json!(1e18), "sustained_bps"),
        ("capacity", "/result/max_bps", json!(-1), "max_bps"),
        ("capacity", "/result/max_bps", long.clone(), "max_bps"),
        ("capacity", "/result/at_max/loss_ratio", json!(1.5), "at_max.loss_ratio"),
        ("capacity", "/result/search", json!("=1+1"), "search"),
        ("capacity", "/reason", long.clone(), "reason"),
        ("capacity", "/reason", json!("a\u{1b}[2J"), "reason"),
        ("capacity", "/method", long.clone(), "method"),
        ("capacity", "/trigger", json!(""), "trigger"),
        ("capacity", "/cross_traffic", traffic, "cross traffic"),
        (
            "capacity",
            "/cross_traffic_during",
            json!({ "down_bps": 1_u64 << 60, "up_bps": 0 }),
            "cross traffic",
        ),
        ("capacity", "/planned", json!("9999-01-01T00:00:00Z"), "planned"),
        ("capacity", "/planned", json!("1999-01-01T00:00:00Z"), "planned"),
        ("mbm", "/result/verdict", long, "verdict"),
        ("latency", "/result/rtt_median_ms", json!(-3), "rtt_median_ms"),
        ("latency", "/result/lost", json!(1_000_000), "lost"),
        ("latency", "/result/sent", json!(u32::MAX), "sent"),
        ("latency", "/result/sent", json!(0.5), "sent"),
        ("latency", "/result/within_ms/100", json!(1_000_000), "within_ms"),
        ("latency", "/result/outages", outages(2, u64::MAX), "outages"),
        ("latency", "/result/outages", outages(10_001, 1), "outages"),
    ] {
        let record = with(method, pointer, value);
        let error = check(&record).expect_err(pointer);
        assert!(error.contains(named) && error.len() < 250, "{pointer}: {error}");
        assert_eq!(check(&record.screened()), Ok(()), "{pointer}");
        assert!(record.screened().summary().len() < 100, "{pointer}");
    }
}

#[test]
fn each_part_of_a_result_is_checked() {
    let loaded = with("latency", "/result/during_load", json!({ "sent": 1, "lost": 2 }));
    assert_eq!(check(&loaded).unwrap_err(), "its lost is 2, not a count of at most \"sent\"");
    let transfer = with("tcp", "/result/transfers/0/throughput_bps", json!(1e18));
    assert!(check(&transfer).unwrap_err().contains("not a number from 0 to 200000000000"));
}

#[test]
fn a_record_has_a_mebibyte_apart_from_its_series() {
    for pointer in ["/detail", "/novelty", "/result/novelty"] {
        let record = with("capacity", pointer, json!("é".repeat(600_000)));
        assert!(check(&record).unwrap_err().contains("the limit is 1 MiB"), "{pointer}");
        assert!(record.screened().detail.as_ref().is_none_or(|detail| detail.len() < 8010));
    }
}
