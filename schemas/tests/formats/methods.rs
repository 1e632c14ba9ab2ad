//! Each method's table of fields, held against real results.

use jiff::SignedDuration;
use linegauge_schemas::methods::{Method, Sharing, Unit};
use linegauge_schemas::record::Record;
use serde_json::Value;

/// A record that the method wrote. The fuzzer starts from the same ones.
fn sample(method: &Method) -> Option<Record> {
    let path = format!("../fuzz/seeds/record/{method}.json");
    Some(serde_json::from_str(&std::fs::read_to_string(path).ok()?).unwrap())
}

#[test]
fn every_single_field_is_in_a_real_result_and_plausible_there() {
    let samples: Vec<_> = Method::KNOWN.iter().filter_map(sample).collect();
    assert!(samples.len() >= 5);
    for record in samples {
        let result = record.result.as_ref().unwrap();
        for field in record.method.description().unwrap().fields {
            let is_present = match field.unit {
                Unit::Series | Unit::Time => continue,
                Unit::Table => !field.value(result).is_null(),
                _ => field.show(result).is_some(),
            };
            assert!(is_present, "{} of {}", field.name, record.method);
            let labels = field.metric.map_or(&[][..], |metric| metric.labels);
            assert!(labels.iter().all(|label| result[label].is_string()), "{}", field.name);
        }
    }
}

#[test]
fn an_impossible_number_counts_as_absent() {
    let sustained = Method::Capacity.description().unwrap().main_field().unwrap();
    let number = |bps: f64| sustained.number(&serde_json::json!({ "sustained_bps": bps }));
    assert_eq!([9.4e9, -1.0, 1e18].map(number), [Some(9.4e9), None, None]);
}

#[test]
fn a_wrong_clock_is_corrected_in_a_result_and_in_its_typed_form_alike() {
    let mut record = sample(&Method::Capacity).unwrap();
    let began = record.capacity().unwrap().main.began;
    let mut finding = record.finding().unwrap();
    let hour = SignedDuration::from_hours(1);
    record.shift_times(hour);
    finding.shift_times(hour);
    assert_eq!(record.capacity().unwrap().main.began, began + hour);
    assert_eq!(record.finding(), Some(finding));
}

#[test]
fn abridging_empties_series_at_any_depth_and_keeps_the_figures() {
    let mut record = sample(&Method::Tcp).unwrap();
    let summary = record.summary();
    record.keep_summary();
    assert_eq!(
        record.result.as_ref().unwrap()["transfers"][0]["connections"],
        Value::Array(vec![])
    );
    record.keep_headline();
    assert_eq!(record.summary(), summary);
}

#[test]
fn only_a_test_that_fills_the_line_keeps_others_waiting() {
    let kinds = [Sharing::Fills, Sharing::Light, Sharing::Continuous];
    assert_eq!(
        kinds.map(|one| kinds.map(|other| one.excludes(other))),
        [[true, true, false], [true, false, false], [false; 3]]
    );
}
