//! What one slot tells of its line: a value, or the range in which the value must have lain.

use linegauge_schemas::methods::{Direction, Method};
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::{Outcome, Reason};

use crate::weights::Stratum;
use crate::{Entry, Layer, Series, Unit};

/// The least share of the bytes on an interface that counts at each layer, for full packets under
/// Ethernet, a VLAN tag and PPPoE, and for TCP also under IPv6.
const IP_SHARE_OF_FRAME: f64 = 0.97;
const TCP_SHARE_OF_FRAME: f64 = 0.9;

/// A quantity in one slot.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Value {
    pub(crate) known: Option<f64>,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

impl Value {
    pub(crate) const ANY: Self = Self::between(0.0, f64::INFINITY);
    pub(crate) const ANY_SHARE: Self = Self::between(0.0, 1.0);

    pub(crate) const fn exactly(value: f64) -> Self {
        Self { known: Some(value), low: value, high: value }
    }

    pub(crate) const fn between(low: f64, high: f64) -> Self {
        Self { known: None, low, high }
    }

    /// Applies a function that never falls.
    pub(crate) fn map(self, rising: impl Fn(f64) -> f64) -> Self {
        Self { known: self.known.map(&rising), low: rising(self.low), high: rising(self.high) }
    }

    /// The value, if it is given and possible.
    fn or_given(self, given: Option<f64>) -> Self {
        given.filter(|value| (self.low..=self.high).contains(value)).map_or(self, Self::exactly)
    }
}

/// All that figures need of one slot.
#[derive(Debug, Clone)]
pub(crate) struct Observation {
    pub(crate) stratum: Stratum,
    /// As in a [`Reading`].
    pub(crate) headline: Value,
    pub(crate) advertised_bps: Option<f64>,
    pub(crate) required_bps: Option<f64>,
    pub(crate) probes: Option<Probes>,
}

/// What a latency test tells beside its median.
#[derive(Debug, Clone)]
pub(crate) struct Probes {
    pub(crate) loss: Value,
    /// The share of the probes sent that were back within 100 ms.
    pub(crate) prompt: Value,
    /// The same of those answered; `None` if the line was down.
    pub(crate) prompt_of_answered: Option<Value>,
    /// How long the test lasts, or would have.
    pub(crate) seconds: f64,
    /// The share of that time in which nothing got through.
    pub(crate) downtime: Value,
    /// The long outages that began in it.
    pub(crate) outages: Value,
}

/// The series that a slot belongs to: two for TCP in both directions, and otherwise one.
pub(crate) fn series_of(entry: &Entry<'_>) -> Vec<Series> {
    let record = entry.record;
    let layer = match record.method {
        Method::Capacity => Some(Layer::Ip),
        Method::Tcp => Some(Layer::Tcp),
        _ => None,
    };
    let series = |direction| Series {
        method: record.method.clone(),
        direction,
        task: record.task.clone(),
        layer,
        fixed_rate: entry.has_fixed_rate(),
    };
    match record.direction {
        Some(directions) if layer.is_some() => directions.each().map(Some).map(series).collect(),
        direction => vec![series(direction)],
    }
}

/// A slot's main result.
#[derive(Debug, Clone, Copy)]
pub struct Reading {
    /// The rate, the median round trip, the RPM, or 1 for a pass and 0 for a fail, if it was measured.
    pub value: Option<f64>,
    /// Its unit.
    pub unit: Unit,
    /// For a rate, what was advertised at the time.
    pub advertised_bps: Option<f64>,
}

impl Entry<'_> {
    /// What the slot shows in each series that it belongs to.
    pub fn readings(&self) -> impl Iterator<Item = (Series, Reading)> {
        series_of(self).into_iter().map(|series| {
            let (value, unit) = headline(self, &series);
            let reading = Reading {
                value: value.known,
                unit,
                advertised_bps: labelled_rate(self, &series, "tier"),
            };
            (series, reading)
        })
    }
}

impl Observation {
    pub(crate) fn new(entry: &Entry<'_>, series: &Series, stratum: Stratum) -> Self {
        let advertised_bps = labelled_rate(entry, series, "tier");
        Self {
            stratum,
            headline: headline(entry, series).0,
            advertised_bps,
            required_bps: labelled_rate(entry, series, "required").or(advertised_bps),
            probes: (series.method == Method::Latency).then(|| Probes::new(entry)),
        }
    }
}

fn labelled_rate(entry: &Entry<'_>, series: &Series, kind: &str) -> Option<f64> {
    series.layer.and(series.direction).and_then(|direction| entry.rate(kind, direction))
}

fn headline(entry: &Entry<'_>, series: &Series) -> (Value, Unit) {
    let measured =
        |field| Some(entry.field(field)).filter(|_| entry.record.outcome == Outcome::Measured);
    let number = |field| Value::ANY.or_given(measured(field).and_then(|value| value.as_f64()));
    match series.method {
        Method::Capacity | Method::Tcp => {
            (rate(entry, series, series.direction.unwrap_or_default()), Unit::Bps)
        }
        Method::Latency => (number("rtt_median_ms"), Unit::Ms),
        Method::Rpm => (number("rpm"), Unit::Rpm),
        _ => match measured("verdict").and_then(|verdict| verdict.as_str()) {
            Some("pass") => (Value::exactly(1.0), Unit::Ratio),
            Some("fail") => (Value::exactly(0.0), Unit::Ratio),
            _ => (Value::ANY_SHARE, Unit::Ratio),
        },
    }
}

/// A rate that was not measured was at least what the line was seen to carry: the household's
/// traffic, or a test that something other than the line held back.
fn rate(entry: &Entry<'_>, series: &Series, direction: Direction) -> Value {
    let record = entry.record;
    let delivered = entry.delivered_bps(direction);
    if let Some(bps) = delivered.filter(|_| record.outcome == Outcome::Measured) {
        return Value::exactly(bps);
    }
    if series.fixed_rate {
        return Value::ANY;
    }
    let was_held_back = matches!(
        record.reason,
        Some(Reason::HostLimited | Reason::PeerLimited | Reason::RateCapped | Reason::CrossTraffic)
    );
    let is_of_this_slot = !matches!(record.reason, Some(Reason::BackupWan | Reason::Clock));
    let share =
        if series.layer == Some(Layer::Ip) { IP_SHARE_OF_FRAME } else { TCP_SHARE_OF_FRAME };
    let household = record.cross_traffic.as_ref().filter(|_| is_of_this_slot).map(|seen| {
        share
            * if direction == Direction::Up { seen.peak_up_bps } else { seen.peak_down_bps } as f64
    });
    let seen = household.into_iter().chain(delivered.filter(|_| was_held_back));
    Value::between(seen.fold(0.0, f64::max), f64::INFINITY)
}

/// Whether a test found the line dead, which for latency is a result like any other.
pub(crate) fn found_line_down(entry: &Entry<'_>) -> bool {
    entry.record.outcome == Outcome::Failed && entry.record.reason == Some(Reason::LineDown)
}

impl Probes {
    /// Outages are left unknown, for [`Watch`](crate::outages::Watch) to fill in.
    fn new(entry: &Entry<'_>) -> Self {
        let task = match entry.task() {
            Some(Task::Latency(task)) => task,
            _ => &Default::default(),
        };
        let mut probes = Self {
            loss: Value::ANY_SHARE,
            prompt: Value::ANY_SHARE,
            prompt_of_answered: Some(Value::ANY_SHARE),
            seconds: task.length().as_secs_f64(),
            downtime: Value::ANY_SHARE,
            outages: Value::ANY,
        };
        if found_line_down(entry) {
            probes.loss = Value::exactly(1.0);
            probes.prompt = Value::exactly(0.0);
            probes.prompt_of_answered = None;
        } else if entry.record.outcome == Outcome::Measured {
            let [sent, lost] = ["sent", "lost"].map(|field| entry.field(field).as_f64());
            let prompt = entry.field("within_ms")["100"].as_f64();
            let share = |whole: Option<f64>| prompt.zip(whole).map(|(part, whole)| part / whole);
            probes.loss = Value::ANY_SHARE.or_given(entry.field("loss_ratio").as_f64());
            probes.prompt = Value::ANY_SHARE.or_given(share(sent));
            let answered = sent.zip(lost).map(|(sent, lost)| sent - lost);
            probes.prompt_of_answered = Some(Value::ANY_SHARE.or_given(share(answered)));
        }
        probes
    }
}
