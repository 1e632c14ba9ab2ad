use std::collections::BTreeSet;

use jiff::Timestamp;
use linegauge_schemas::methods::{Direction, Method};
use serde_json::{Value, json};

use super::*;

fn measured(method: Method, direction: Option<Direction>, result: Value) -> Record {
    let slot = Timestamp::constant(1_800_000_000, 0);
    let mut record = Record::new("a".parse().unwrap(), method, slot, Outcome::Measured);
    record.direction = direction;
    record.planned = Timestamp::constant(1_800_000_090, 0);
    record.result = Some(result);
    record
}

fn unpacked(mut bytes: &[u8]) -> Brief {
    let (brief, _) = Brief::take(&mut bytes).unwrap();
    assert!(bytes.is_empty());
    brief
}

#[test]
fn a_brief_keeps_whole_numbers_and_fractions_exactly() {
    let outage =
        json!({ "start": "2027-01-15T08:01:33Z", "length_ms": 40, "probes": 2, "truncated": true });
    let result = json!({ "rtt_median_ms": 12.345, "loss_ratio": 0.0, "sent": 70_000, "lost": 0, "outages": [outage] });
    let facts = unpacked(&pack(&measured(Method::Latency, None, result))).facts;
    let numbers = ["rtt_median_ms", "loss_ratio", "sent", "lost", "within_ms.100"];
    assert_eq!(
        numbers.map(|name| facts.number(Key::of(name))),
        [Some(12.345), Some(0.0), Some(70_000.0), Some(0.0), None]
    );
    assert_eq!((facts.offset_seconds, facts.delay_ms), (90, 90_000));
    assert_eq!(
        facts.outages,
        Some(vec![OutageSpan { after_ms: 3000, length_ms: 40, is_cut_off: true }])
    );
}

/// These bytes are a stored format, worked out from its description.
#[test]
fn both_versions_of_an_upstream_rate_read_alike() {
    let record =
        measured(Method::Capacity, Some(Direction::Up), json!({ "sustained_bps": 20_000_000 }));
    let source = b"\x00\x00\x00\x08capacity\x08capacity\x01\x02up\x00";
    let header = [b"\x80\xC8\xCE\xB4\x0D\x1A", &source[..], b"\x00\x00"].concat();
    let offset = b"\xB4\x01";
    let delay = b"\xA0\xFE\x0A";
    let rate = 2e7_f64.to_le_bytes();
    let first = [b"\x00", &header[..], b"\x00\x01", &rate, b"\x00\x00", offset, delay, &[0; 5]];
    let fields = [&b"\x23\xE0\x04\x00\x2D\x31\x01\x02\x00\x02"[..], offset, b"\x03\x00\x03", delay];
    let second = [b"\x01\x34", &header[..], &fields.concat()];
    assert_eq!(pack(&record), second.concat());
    assert_eq!(unpacked(&first.concat()), Brief::of(&record));
    assert_eq!(unpacked(&second.concat()), Brief::of(&record));
}

#[test]
fn a_field_from_a_later_release_is_skipped_and_a_later_version_is_refused() {
    let record = measured(Method::Rpm, Some(Direction::Down), json!({ "rpm": 900 }));
    let mut bytes = pack(&record);
    bytes.extend(b"\x63\x00\x03new");
    bytes[1] += 6;
    assert_eq!(unpacked(&bytes), Brief::of(&record));
    bytes[0] = 2;
    assert!(Brief::take(&mut &bytes[..]).is_err());
}

#[test]
fn no_two_fields_of_a_method_have_the_same_key() {
    for method in Method::KNOWN {
        let fields = method.description().unwrap().fields;
        let keys: BTreeSet<_> = fields.iter().map(|field| Key::of(field.name)).collect();
        assert_eq!(keys.len(), fields.len(), "rename a field of {method}");
    }
}

/// A measured slot as release 0.1.0 stored it, with a long reason and absurd circumstances.
fn unchecked(method: Method, values: [Option<f64>; 2], probes: [Option<u64>; 3]) -> Brief {
    let source = encode(&Source::of(&measured(method, None, Value::Null)));
    let reason = "x".repeat(3_000_000);
    let header = Header { slot: 0, source: &source, outcome: 0, reason: Some(&reason) };
    let outages = Some(vec![(0_i64, 1_u64, false); 10_001]);
    let facts = (values, [u64::MAX; 2], -5_i64, 0_i64, Some(-1.0), probes, outages);
    unpacked(&encode(&(VERSION_1, header, facts)))
}

#[test]
fn a_released_brief_loses_the_values_that_cannot_be_true() {
    let rates = unchecked(Method::Capacity, [Some(1e200), Some(1e18)], [None; 3]);
    assert_eq!(rates.reason.as_ref().map(Reason::as_str), Some("other"));
    assert_eq!(rates.facts, Facts::default());

    let tiny = unchecked(Method::Capacity, [Some(1e-300), None], [None; 3]);
    assert_eq!(tiny.facts.numbers[..], [(Key::of("sustained_bps"), 0.0)]);

    let probes = unchecked(Method::Latency, [Some(-1.0), None], [60, 61, 61].map(Some));
    assert_eq!(probes.facts.numbers[..], [(Key::of("sent"), 60.0)]);
}
