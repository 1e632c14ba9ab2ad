//! The figures that a report gives. Each is a statistic of a line's slots, and then a statistic of
//! the lines, so that a line's weight does not depend on how many tests it ran. Only a programme's
//! rules pool the tests.

use std::borrow::Cow;

use linegauge_schemas::api::Profile;
use linegauge_schemas::methods::{self, Better, Field, FigureName, Method};

use crate::filing::reaches_required_rate;
use crate::observation::Observation;
use crate::sample::Statistic::{self, Mean, Proportion, Quantile};
use crate::value::Value;
use crate::{Series, Unit};

const MEDIAN: Statistic = Quantile(0.5);

/// What 80% of the lines reach 80% of the time.
const EIGHTY_EIGHTY: Statistic = Quantile(0.2);

/// A rule of CAF or BEAD.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Rule {
    Speed,
    Latency,
    /// BEAD's limit of 48 hours of outage a year.
    Availability,
}

impl Rule {
    /// The least share that it allows.
    pub(crate) fn required(self) -> f64 {
        match self {
            Self::Speed => 0.8,
            Self::Latency => 0.95,
            Self::Availability => 1.0 - 48.0 / (365.0 * 24.0),
        }
    }
}

/// What a rate or a round trip leaves out, and so is shown beside it.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Companion {
    Availability,
    Loss,
}

/// The per-slot quantity that a figure summarises.
#[derive(Clone, Copy)]
pub(crate) enum Quantity {
    /// One of the method's fields that have figures, by its position among them.
    Field(usize),
    Derived(fn(&Observation) -> Option<Value>),
}

impl Quantity {
    /// A slot's value, or `None` if the figure does not apply to that slot.
    pub(crate) fn of(self, slot: &Observation) -> Option<Value> {
        match self {
            Self::Field(0) => Some(slot.headline),
            Self::Field(position) => slot.others.get(position - 1).copied(),
            Self::Derived(derive) => derive(slot),
        }
    }

    /// Copies of a function may have different addresses, which only costs a column.
    fn is(self, other: Self) -> bool {
        match (self, other) {
            (Self::Field(own), Self::Field(other)) => own == other,
            (Self::Derived(own), Self::Derived(other)) => std::ptr::fn_addr_eq(own, other),
            _ => false,
        }
    }
}

/// The figures of a series, and the quantities that they summarise.
pub(crate) struct Figures {
    /// Each with the position of its quantity.
    pub(crate) definitions: Vec<(Definition, usize)>,
    pub(crate) quantities: Vec<Quantity>,
    /// The position of a quantity that also takes the slots outside the report's window.
    pub(crate) around_the_clock: Option<usize>,
}

impl Figures {
    pub(crate) fn of(series: &Series, profile: Option<Profile>) -> Self {
        let mut quantities = Vec::<Quantity>::new();
        let mut around_the_clock = None;
        let place = |definition: Definition| {
            // An outage counts under BEAD at whatever hour, so that rule shares no column.
            let is_apart = definition.rule == Some(Rule::Availability);
            let known = (0..quantities.len()).find(|at| {
                !is_apart
                    && around_the_clock != Some(*at)
                    && quantities[*at].is(definition.quantity)
            });
            let position = known.unwrap_or_else(|| {
                quantities.push(definition.quantity);
                quantities.len() - 1
            });
            around_the_clock = around_the_clock.or(is_apart.then_some(position));
            (definition, position)
        };
        let definitions = definitions(series, profile).into_iter().map(place).collect();
        Self { definitions, quantities, around_the_clock }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Hours {
    All,
    Peak,
    OffPeak,
    /// Each line's value in the peak over its value outside it.
    PeakOverOffPeak,
}

#[derive(Clone)]
pub(crate) struct Definition {
    pub(crate) name: Cow<'static, str>,
    pub(crate) title: Cow<'static, str>,
    pub(crate) unit: Unit,
    pub(crate) statistic: Statistic,
    pub(crate) quantity: Quantity,
    pub(crate) hours: Hours,
    pub(crate) is_lower_better: bool,
    pub(crate) rule: Option<Rule>,
    /// The companion that it is, if any.
    pub(crate) companion: Option<Companion>,
    /// Whether availability and loss stand beside it.
    pub(crate) has_companions: bool,
    /// Whether it has a row of its own.
    pub(crate) is_listed: bool,
}

impl Definition {
    const fn new(
        name: &'static str,
        title: &'static str,
        unit: Unit,
        statistic: Statistic,
        derive: fn(&Observation) -> Option<Value>,
    ) -> Self {
        Self {
            name: Cow::Borrowed(name),
            title: Cow::Borrowed(title),
            unit,
            statistic,
            quantity: Quantity::Derived(derive),
            hours: Hours::All,
            is_lower_better: false,
            rule: None,
            companion: None,
            has_companions: true,
            is_listed: true,
        }
    }

    const fn during(mut self, hours: Hours) -> Self {
        self.hours = hours;
        self
    }

    /// Marks the figure as one for which a lower value is better.
    const fn lower_is_better(mut self) -> Self {
        self.is_lower_better = true;
        self
    }

    const fn under(mut self, rule: Rule) -> Self {
        self.rule = Some(rule);
        self
    }

    /// Marks a figure that is itself about loss or outages.
    const fn alone(mut self) -> Self {
        self.has_companions = false;
        self
    }

    /// The figure as a companion: itself, and unlisted in the peak and outside it.
    fn as_companion(&self, companion: Companion) -> [Self; 3] {
        [Hours::All, Hours::Peak, Hours::OffPeak].map(|hours| Self {
            hours,
            companion: Some(companion),
            is_listed: hours == Hours::All,
            ..self.clone().alone()
        })
    }
}

/// The figures of a method that measures the line's rate.
#[rustfmt::skip]
const RATE: &[Definition] = &[
    Definition::new("median_rate", "Median rate", Unit::Bps, MEDIAN, headline),
    Definition::new("mean_rate", "Mean rate", Unit::Bps, Mean, headline),
    Definition::new("share_of_advertised", "Median share of advertised rate", Unit::Ratio, MEDIAN, of_advertised),
    Definition::new("peak_rate", "Median rate, peak", Unit::Bps, MEDIAN, headline).during(Hours::Peak),
    Definition::new("off_peak_rate", "Median rate, off-peak", Unit::Bps, MEDIAN, headline).during(Hours::OffPeak),
    Definition::new("peak_over_off_peak", "Peak rate against off-peak", Unit::Ratio, MEDIAN, headline)
        .during(Hours::PeakOverOffPeak),
    Definition::new("peak_share_of_advertised", "Median share of advertised rate, peak", Unit::Ratio, MEDIAN, of_advertised)
        .during(Hours::Peak),
    Definition::new("consistent_rate", "80/80 consistent rate, peak", Unit::Bps, EIGHTY_EIGHTY, headline)
        .during(Hours::Peak),
    Definition::new("consistent_share", "80/80 share of advertised rate, peak", Unit::Ratio, EIGHTY_EIGHTY, of_advertised)
        .during(Hours::Peak),
];

/// A test that finds the line down counts as 100% packet loss.
#[rustfmt::skip]
const LOSS: Definition =
    Definition::new("loss", "Probes lost", Unit::Ratio, Proportion, |slot| Some(slot.probes.as_ref()?.loss)).lower_is_better();

#[rustfmt::skip]
const OUTAGES: &[Definition] = &[
    Definition::new("downtime", "Time in outages", Unit::Ratio, Proportion, |slot| Some(slot.probes.as_ref()?.downtime)).lower_is_better().alone(),
    Definition::new("outages", "Outages over 30 s", Unit::PerDay, Mean, |slot| slot.probes.as_ref()?.outages).lower_is_better().alone(),
];

const AVAILABILITY: Definition =
    Definition::new("availability", "Availability", Unit::Ratio, Proportion, availability);

const BEAD_AVAILABILITY_RULE: Definition = Definition::new(
    "availability_all_hours",
    "Availability at all hours",
    Unit::Ratio,
    Proportion,
    availability,
)
.under(Rule::Availability)
.alone();

const DELIVERED: Definition =
    Definition::new("delivered_rate", "Median rate delivered", Unit::Bps, MEDIAN, headline);

const SPEED_RULE: Definition = Definition::new(
    "tests_at_required_rate",
    "Tests at 80% of the required rate",
    Unit::Ratio,
    Proportion,
    reaches_required,
)
.under(Rule::Speed);

const CAF_LATENCY_RULE: Definition = Definition::new(
    "round_trips_within_100ms",
    "Round trips within 100 ms",
    Unit::Ratio,
    Proportion,
    |slot| slot.probes.as_ref()?.within_100ms_of_answered,
)
.under(Rule::Latency);

const BEAD_LATENCY_RULE: Definition = Definition::new(
    "probes_within_100ms",
    "Probes back within 100 ms",
    Unit::Ratio,
    Proportion,
    |slot| Some(slot.probes.as_ref()?.within_100ms),
)
.under(Rule::Latency);

/// The figures of a series, with a profile's rules first.
fn definitions(series: &Series, profile: Option<Profile>) -> Vec<Definition> {
    if series.fixed_rate {
        return [DELIVERED]
            .into_iter()
            .chain(AVAILABILITY.as_companion(Companion::Availability))
            .collect();
    }
    let mut figures = Vec::new();
    for (position, (field, unit)) in series.reported_fields().enumerate() {
        match (position, series.layer, profile) {
            (0, Some(_), Some(Profile::Caf | Profile::Bead)) => {
                figures.push(SPEED_RULE);
                figures.extend_from_slice(&RATE[..3]);
            }
            (0, Some(_), _) => figures.extend_from_slice(RATE),
            _ => figures.extend(of_field(field, unit, position)),
        }
    }
    if series.method == Method::Latency {
        figures.extend(LOSS.as_companion(Companion::Loss));
        figures.extend_from_slice(OUTAGES);
        match profile {
            Some(Profile::Caf) => figures.insert(0, CAF_LATENCY_RULE),
            Some(Profile::Bead) => {
                drop(figures.splice(..0, [BEAD_LATENCY_RULE, BEAD_AVAILABILITY_RULE]))
            }
            _ => {}
        }
    }
    if !figures.is_empty() {
        figures.extend(AVAILABILITY.as_companion(Companion::Availability));
    }
    figures
}

/// A field's figure over all hours, in the peak, and outside it.
fn of_field(field: &Field, unit: Unit, position: usize) -> Vec<Definition> {
    let Some(FigureName { key, title }) = field.figure else { return Vec::new() };
    let (statistic, overall, title) = match field.unit {
        methods::Unit::Verdict | methods::Unit::Ratio => {
            (Proportion, key.to_owned(), title.to_owned())
        }
        _ => (MEDIAN, format!("median_{key}"), format!("Median {title}")),
    };
    let during = |hours, name: String, suffix| Definition {
        name: name.into(),
        title: format!("{title}{suffix}").into(),
        unit,
        statistic,
        quantity: Quantity::Field(position),
        hours,
        is_lower_better: field.better == Better::Lower,
        rule: None,
        companion: None,
        has_companions: true,
        is_listed: true,
    };
    vec![
        during(Hours::All, overall, ""),
        during(Hours::Peak, format!("peak_{key}"), ", peak"),
        during(Hours::OffPeak, format!("off_peak_{key}"), ", off-peak"),
    ]
}

fn headline(slot: &Observation) -> Option<Value> {
    Some(slot.headline)
}

/// The share of a latency test's time that the line was up. Any other test finds it up or down.
fn availability(slot: &Observation) -> Option<Value> {
    Some(match &slot.probes {
        Some(probes) => probes.downtime.complement(),
        None if slot.is_line_down => Value::exactly(0.0),
        None if slot.is_line_up => Value::exactly(1.0),
        None => Value::ANY_SHARE,
    })
}

fn of_advertised(slot: &Observation) -> Option<Value> {
    slot.advertised_bps.map(|advertised| slot.headline.map(|bps| bps / advertised))
}

/// A line with no required rate counts as unknown, so that it still affects the verdict.
fn reaches_required(slot: &Observation) -> Option<Value> {
    let Some(required) = slot.required_bps else { return Some(Value::ANY_SHARE) };
    let delivered = if slot.is_line_down { Value::exactly(0.0) } else { slot.headline };
    Some(delivered.map(|bps| f64::from(reaches_required_rate(bps, required))))
}
