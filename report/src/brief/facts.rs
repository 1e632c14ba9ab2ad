//! The measurements that a brief holds beside its slot and outcome.

use linegauge_schemas::limits::{MAX_BPS, MAX_OUTAGES, OFFSET_SECONDS};
use linegauge_schemas::methods::latency::Outage;
use linegauge_schemas::methods::{Description, Direction, Field};
use linegauge_schemas::record::Record;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

/// A smaller number counts as zero, since a figure that divides by it could overflow.
const LEAST_NUMBER: f64 = 1e-12;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Facts {
    /// The result's fields that its method's table puts in the brief.
    pub(crate) numbers: SmallVec<[(Key, f64); 5]>,
    /// The peak cross traffic, downstream and upstream.
    pub(crate) traffic_bps: [u64; 2],
    /// How long after the slot the test was planned.
    pub(crate) offset_seconds: i64,
    /// How long after the slot the test started, or was planned to.
    pub(crate) delay_ms: i64,
    pub(crate) outages: Option<Vec<OutageSpan>>,
}

/// The part of an outage that one test observed.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct OutageSpan {
    /// From the start of the test.
    pub(crate) after_ms: i64,
    pub(crate) length_ms: u64,
    pub(crate) is_cut_off: bool,
}

/// Identifies a result field in a stored brief by a hash of its name, so a method's fields may be
/// reordered or added to.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(pub(super) u16);

impl Key {
    /// Set in the key of every result field, and of nothing else.
    pub(super) const RESULT: u16 = 0x8000;
    const UPSTREAM: u16 = 0x4000;

    /// Fourteen bits of the name's FNV-1a hash.
    pub(crate) const fn of(name: &str) -> Self {
        let mut hash = 0x811C_9DC5_u32;
        let mut rest = name.as_bytes();
        while let [byte, later @ ..] = rest {
            hash = (hash ^ *byte as u32).wrapping_mul(0x0100_0193);
            rest = later;
        }
        Self(Self::RESULT | (hash >> 18) as u16)
    }

    /// The key of the line's rate in one direction.
    pub(crate) fn towards(self, direction: Direction) -> Self {
        if direction == Direction::Up { Self(self.0 | Self::UPSTREAM) } else { self }
    }
}

impl Facts {
    pub(super) fn of(record: &Record) -> Self {
        let start = record.started.unwrap_or(record.planned).as_millisecond();
        let span = |outage: Outage| OutageSpan {
            after_ms: outage.start.as_millisecond() - start,
            length_ms: outage.length_ms,
            is_cut_off: outage.truncated,
        };
        let outages = Vec::<Outage>::deserialize(crate::fields::field(record, "outages")).ok();
        let traffic = record.cross_traffic.as_ref();
        let mut facts = Self {
            numbers: SmallVec::new(),
            traffic_bps: traffic.map_or([0; 2], |seen| [seen.peak_down_bps, seen.peak_up_bps]),
            offset_seconds: record.planned.as_second() - record.slot.as_second(),
            delay_ms: start - record.slot.as_millisecond(),
            outages: outages.map(|outages| outages.into_iter().map(span).collect()),
        };
        if let Some(method) = record.method.description() {
            let fields = method.fields.iter().filter(|field| field.is_in_brief);
            fields.for_each(|field| facts.add(record, method, field));
        }
        facts.screened()
    }

    /// Without the circumstances that cannot be true. Result numbers have their fields' own limits.
    pub(super) fn screened(mut self) -> Self {
        if self.traffic_bps.iter().any(|bps| *bps > MAX_BPS) {
            self.traffic_bps = [0; 2];
        }
        if !OFFSET_SECONDS.contains(&self.offset_seconds) {
            self.offset_seconds = 0;
        }
        self.outages.take_if(|outages| outages.len() > MAX_OUTAGES);
        self
    }

    fn add(&mut self, record: &Record, method: &Description, field: &Field) {
        let key = Key::of(field.name);
        let is_main = method.main_field().is_some_and(|main| main.name == field.name);
        if is_main && method.layer.is_some() {
            for direction in Direction::Both.each() {
                self.put(key.towards(direction), crate::fields::delivered_bps(record, direction));
            }
        } else {
            self.put(key, record.result.as_ref().and_then(|result| field.number(result)));
        }
    }

    pub(super) fn put(&mut self, key: Key, number: Option<f64>) {
        let number = number.map(|number| if number.abs() < LEAST_NUMBER { 0.0 } else { number });
        self.numbers.extend(number.map(|number| (key, number)));
    }

    pub(crate) fn number(&self, key: Key) -> Option<f64> {
        self.numbers.iter().find(|(each, _)| *each == key).map(|(_, number)| *number)
    }
}
