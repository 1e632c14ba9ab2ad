//! Observations: each slot's value, or the bounds on it if it was not measured.

use linegauge_schemas::methods::{Direction, Field, Method, RateLayer};
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::{Outcome, Reason};

use crate::brief::{Brief, Key};
use crate::filing::Row;
use crate::outages::OutageTracker;
use crate::value::Value;
use crate::weights::Stratum;
use crate::{Entry, Layer, Series, Unit};

/// The minimum share of an interface's bytes that counts at each layer. It assumes full packets
/// with Ethernet, VLAN and PPPoE headers, and for TCP also IPv6.
const IP_SHARE_OF_FRAME: f64 = 0.97;
const TCP_SHARE_OF_FRAME: f64 = 0.9;

/// All that figures need of one slot.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Observation {
    pub(crate) stratum: Stratum,
    /// As in a [`Reading`].
    pub(crate) headline: Value,
    /// The method's other fields that have figures, in the order of its table.
    pub(crate) others: Vec<Value>,
    pub(crate) is_line_down: bool,
    /// Whether the test or the household received anything.
    pub(crate) is_line_up: bool,
    pub(crate) advertised_bps: Option<f64>,
    pub(crate) required_bps: Option<f64>,
    pub(crate) probes: Option<Probes>,
}

/// A latency test's values other than its median.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Probes {
    pub(crate) loss: Value,
    /// The share of the probes sent that were back within 100 ms.
    pub(crate) within_100ms: Value,
    /// The same share among the probes that were answered; `None` if none was.
    pub(crate) within_100ms_of_answered: Option<Value>,
    /// The share of the test's time in which nothing got through.
    pub(crate) downtime: Value,
    /// Long outages per day; `None` if the test was too short to tell a long one from a short one.
    pub(crate) outages: Option<Value>,
}

/// The series that a slot belongs to: two for TCP in both directions, and otherwise one.
pub(crate) fn series_of(entry: &Entry<'_>) -> Vec<Series> {
    let record = entry.record;
    let layer =
        record.method.description().and_then(|method| method.layer).map(|layer| match layer {
            RateLayer::Ip => Layer::Ip,
            RateLayer::Tcp => Layer::Tcp,
        });
    let series = |direction| Series {
        method: record.method.clone(),
        direction,
        task: record.task.clone(),
        plan: record.plan.clone(),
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
        let brief = Brief::of(self.record);
        series_of(self).into_iter().map(move |series| {
            let setting = Setting::new(self, &series);
            let unit = setting.fields.first().map_or(Unit::Ratio, |main| main.unit);
            let advertised_bps = setting.advertised_bps;
            (series, Reading { value: setting.headline(&brief).known, unit, advertised_bps })
        })
    }
}

/// The parameters shared by a run of one series' slots.
pub(crate) struct Setting {
    /// The method's fields that have figures. The first is its main one.
    fields: Vec<Reported>,
    /// For a rate, 0 if it is downstream and 1 if upstream.
    direction: usize,
    /// The share of the cross traffic's rate that counts as a lower bound on the line's rate.
    share_of_frame: Option<f64>,
    advertised_bps: Option<f64>,
    required_bps: Option<f64>,
    /// How long a latency test lasts.
    probing_seconds: Option<f64>,
    /// How many probes it sends, if its task is known.
    planned_probes: Option<u64>,
}

/// A field that has figures.
struct Reported {
    field: &'static Field,
    key: Key,
    unit: Unit,
}

impl Reported {
    /// The range that holds every value.
    fn any(&self) -> Value {
        if self.unit == Unit::Ratio { Value::ANY_SHARE } else { Value::ANY }
    }

    /// Its value, whatever the outcome. Version 1 briefs may hold implausible values, so those are
    /// filtered here.
    fn found(&self, brief: &Brief) -> Option<f64> {
        brief.facts.number(self.key).filter(|number| self.field.plausible.contains(number))
    }

    fn measured(&self, brief: &Brief) -> Value {
        self.any().or_given(self.found(brief).filter(|_| brief.outcome == Outcome::Measured))
    }
}

impl Setting {
    pub(crate) fn new(entry: &Entry<'_>, series: &Series) -> Self {
        let direction = series.layer.and(series.direction);
        let probing = match entry.task() {
            Some(Task::Latency(task)) => task,
            _ => &Default::default(),
        };
        let mut fields: Vec<_> = series
            .reported_fields()
            .map(|(field, unit)| Reported { field, key: Key::of(field.name), unit })
            .collect();
        if let Some((main, direction)) = fields.first_mut().zip(direction) {
            main.key = main.key.towards(direction);
        }
        Self {
            fields,
            direction: usize::from(direction == Some(Direction::Up)),
            share_of_frame: series.layer.filter(|_| !series.fixed_rate).map(|layer| match layer {
                Layer::Ip => IP_SHARE_OF_FRAME,
                Layer::Tcp => TCP_SHARE_OF_FRAME,
            }),
            advertised_bps: direction.and_then(|direction| entry.rate("tier", direction)),
            required_bps: direction.and_then(|direction| entry.required_rate(direction)),
            planned_probes: entry.task().map(|_| probing.probe_count().into()),
            probing_seconds: (series.method == Method::Latency)
                .then(|| probing.length().as_secs_f64()),
        }
    }

    pub(crate) fn observe(
        &self,
        brief: &Brief,
        stratum: Stratum,
        tracker: &mut OutageTracker,
    ) -> Observation {
        let has_received = self.fields.first().is_some_and(|main| main.found(brief).is_some())
            && matches!(brief.outcome, Outcome::Measured | Outcome::Inconclusive)
            || brief.reason == Some(Reason::CrossTraffic) && brief.facts.traffic_bps[0] > 0;
        Observation {
            stratum,
            is_line_up: has_received,
            headline: self.headline(brief),
            others: self.fields.iter().skip(1).map(|field| field.measured(brief)).collect(),
            is_line_down: brief.found_line_down(),
            advertised_bps: self.advertised_bps,
            required_bps: self.required_bps,
            probes: self
                .probing_seconds
                .map(|seconds| Probes::new(brief, tracker.update(brief, seconds))),
        }
    }

    /// The slot's row in a USAC file, if that shows a test that ran and can be judged.
    pub(crate) fn filed(&self, brief: &Brief) -> Option<Row> {
        let main = self.fields.first()?.measured(brief).known;
        if self.probing_seconds.is_none() {
            return Some(Row::Speed { bps: main?, required_bps: self.required_bps? });
        }
        if brief.found_line_down() {
            return Some(Row::Latency { median_ms: None, sent: self.planned_probes?, received: 0 });
        }
        let count = |key| brief.facts.number(key).filter(|_| brief.outcome == Outcome::Measured);
        let sent = count(const { Key::of("sent") })? as u64;
        let lost = count(const { Key::of("lost") })? as u64;
        Some(Row::Latency { median_ms: main, sent, received: sent.saturating_sub(lost) })
    }

    /// The slot's main value. An unmeasured rate is at least what the line was seen to carry: the
    /// cross traffic, or a test that was limited by something other than the line.
    fn headline(&self, brief: &Brief) -> Value {
        use Reason::*;
        let Some(main) = self.fields.first() else { return Value::ANY_SHARE };
        match (self.share_of_frame, &brief.reason) {
            _ if brief.outcome == Outcome::Measured => main.measured(brief),
            (None, _) | (_, Some(BackupWan | OtherRoute | Clock | LineDown)) => main.any(),
            (Some(share), reason) => {
                let was_held_back =
                    matches!(reason, Some(HostLimited | PeerLimited | RateCapped | CrossTraffic));
                let household = share * brief.facts.traffic_bps[self.direction] as f64;
                Value::between(
                    main.found(brief).filter(|_| was_held_back).unwrap_or(0.0).max(household),
                    f64::INFINITY,
                )
            }
        }
    }
}

impl Probes {
    fn new(brief: &Brief, (downtime, outages): (Value, Option<Value>)) -> Self {
        if brief.found_line_down() {
            return Self {
                loss: Value::exactly(1.0),
                within_100ms: Value::exactly(0.0),
                within_100ms_of_answered: None,
                downtime,
                outages,
            };
        }
        let share = |given: Option<f64>| {
            Value::ANY_SHARE.or_given(given.filter(|_| brief.outcome == Outcome::Measured))
        };
        let keys = const { [Key::of("sent"), Key::of("lost"), Key::of("within_ms.100")] };
        let [sent, lost, within_100ms] = keys.map(|key| brief.facts.number(key));
        let within_100ms_of =
            |whole: Option<f64>| share(within_100ms.zip(whole).map(|(part, whole)| part / whole));
        let answered = sent.zip(lost).map(|(sent, lost)| sent - lost);
        let were_all_lost = brief.outcome == Outcome::Measured && answered == Some(0.0);
        Self {
            loss: share(brief.facts.number(const { Key::of("loss_ratio") })),
            within_100ms: within_100ms_of(sent),
            within_100ms_of_answered: (!were_all_lost).then(|| within_100ms_of(answered)),
            downtime,
            outages,
        }
    }
}
