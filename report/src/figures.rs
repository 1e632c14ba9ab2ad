//! The figures that a report gives. Each is a statistic of a line's slots, and then a statistic of
//! the lines, so that each line counts equally however many tests it ran.

use std::borrow::Cow;

use linegauge_schemas::api::Profile;
use linegauge_schemas::methods::{self, Better, Field, FigureName, Method};

use crate::observation::Observation;
use crate::sample::Statistic::{self, Mean, Proportion, Quantile};
use crate::value::Value;
use crate::{Series, Unit};

const MEDIAN: Statistic = Quantile(0.5);

/// What 80% of the lines reach 80% of the time.
const EIGHTY_EIGHTY: Statistic = Quantile(0.2);

/// CAF and BEAD: 80% of tests at 80% of the required speed, and 95% of probes within 100 ms.
const SHARE_OF_REQUIRED_RATE: f64 = 0.8;
const SHARE_OF_TESTS: f64 = 0.8;
const SHARE_OF_PROBES: f64 = 0.95;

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
}

impl Figures {
    pub(crate) fn of(series: &Series, profile: Option<Profile>) -> Self {
        let mut quantities = Vec::<Quantity>::new();
        let place = |definition: Definition| {
            let known = quantities.iter().position(|known| known.is(definition.quantity));
            let position = known.unwrap_or_else(|| {
                quantities.push(definition.quantity);
                quantities.len() - 1
            });
            (definition, position)
        };
        let definitions = definitions(series, profile).into_iter().map(place).collect();
        Self { definitions, quantities }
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
    /// The minimum that a profile's rule allows.
    pub(crate) required: Option<f64>,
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
            required: None,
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

    const fn requiring(mut self, least: f64) -> Self {
        self.required = Some(least);
        self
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

/// The figures of latency probes. A test that finds the line down counts as 100% packet loss.
#[rustfmt::skip]
const PROBES: &[Definition] = &[
    Definition::new("loss", "Probes lost", Unit::Ratio, Mean, |slot| Some(slot.probes.as_ref()?.loss)).lower_is_better(),
    Definition::new("downtime", "Time in outages", Unit::Ratio, Mean, |slot| Some(slot.probes.as_ref()?.downtime)).lower_is_better(),
    Definition::new("outages", "Outages over 30 s", Unit::PerDay, Mean, |slot| slot.probes.as_ref()?.outages).lower_is_better(),
];

const DELIVERED: Definition =
    Definition::new("delivered_rate", "Median rate delivered", Unit::Bps, MEDIAN, headline);

const SPEED_RULE: Definition = Definition::new(
    "tests_at_required_rate",
    "Tests at 80% of the required rate",
    Unit::Ratio,
    Proportion,
    reaches_required,
)
.requiring(SHARE_OF_TESTS);

const CAF_LATENCY_RULE: Definition = Definition::new(
    "round_trips_within_100ms",
    "Round trips within 100 ms",
    Unit::Ratio,
    Proportion,
    |slot| slot.probes.as_ref()?.within_100ms_of_answered,
)
.requiring(SHARE_OF_PROBES);

const BEAD_LATENCY_RULE: Definition = Definition::new(
    "probes_within_100ms",
    "Probes back within 100 ms",
    Unit::Ratio,
    Proportion,
    |slot| Some(slot.probes.as_ref()?.within_100ms),
)
.requiring(SHARE_OF_PROBES);

/// The figures of a series, with a profile's rule first.
fn definitions(series: &Series, profile: Option<Profile>) -> Vec<Definition> {
    if series.fixed_rate {
        return vec![DELIVERED];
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
        figures.extend_from_slice(PROBES);
        match profile {
            Some(Profile::Caf) => figures.insert(0, CAF_LATENCY_RULE),
            Some(Profile::Bead) => figures.insert(0, BEAD_LATENCY_RULE),
            _ => {}
        }
    }
    figures
}

/// A field's figure over all hours, in the peak, and outside it.
fn of_field(field: &Field, unit: Unit, position: usize) -> Vec<Definition> {
    let Some(FigureName { key, title }) = field.figure else { return Vec::new() };
    let (statistic, overall, title) = match field.unit {
        methods::Unit::Verdict => (Proportion, key.to_owned(), title.to_owned()),
        methods::Unit::Ratio => (Mean, key.to_owned(), title.to_owned()),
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
        required: None,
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

fn of_advertised(slot: &Observation) -> Option<Value> {
    slot.advertised_bps.map(|advertised| slot.headline.map(|bps| bps / advertised))
}

/// A line with no required rate counts as unknown, so that it still affects the verdict.
fn reaches_required(slot: &Observation) -> Option<Value> {
    let Some(required) = slot.required_bps else { return Some(Value::ANY_SHARE) };
    let delivered = if slot.is_line_down { Value::exactly(0.0) } else { slot.headline };
    Some(delivered.map(|bps| f64::from(bps >= SHARE_OF_REQUIRED_RATE * required)))
}
