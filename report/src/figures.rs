//! The figures that a report gives. Each is a statistic of a line's slots, and then a statistic of
//! the lines, so that each line counts equally however many tests it ran.

use linegauge_schemas::api::Profile;
use linegauge_schemas::methods::Method;

use crate::observation::{Observation, Value};
use crate::sample::Statistic::{self, Mean, Proportion, Quantile};
use crate::{Series, Unit};

const MEDIAN: Statistic = Quantile(0.5);

/// What 80% of the lines reach 80% of the time.
const EIGHTY_EIGHTY: Statistic = Quantile(0.2);

/// CAF and BEAD: 80% of tests at 80% of the required speed, and 95% of probes within 100 ms.
const SHARE_OF_REQUIRED_RATE: f64 = 0.8;
const SHARE_OF_TESTS: f64 = 0.8;
const SHARE_OF_PROBES: f64 = 0.95;

/// A slot's value, or `None` if the figure is not about that slot.
pub(crate) type Quantity = fn(&Observation) -> Option<Value>;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Hours {
    All,
    Peak,
    OffPeak,
    /// Each line's value in the peak over its value outside it.
    PeakOverOffPeak,
}

#[derive(Clone, Copy)]
pub(crate) struct Definition {
    pub(crate) name: &'static str,
    pub(crate) title: &'static str,
    pub(crate) unit: Unit,
    pub(crate) statistic: Statistic,
    pub(crate) quantity: Quantity,
    pub(crate) hours: Hours,
    pub(crate) is_fault: bool,
    /// The least that a profile's rule allows.
    pub(crate) required: Option<f64>,
}

impl Definition {
    const fn new(
        name: &'static str,
        title: &'static str,
        unit: Unit,
        statistic: Statistic,
        quantity: Quantity,
    ) -> Self {
        Self {
            name,
            title,
            unit,
            statistic,
            quantity,
            hours: Hours::All,
            is_fault: false,
            required: None,
        }
    }

    const fn during(self, hours: Hours) -> Self {
        Self { hours, ..self }
    }

    /// More of it is worse.
    const fn fault(self) -> Self {
        Self { is_fault: true, ..self }
    }

    const fn requiring(self, least: f64) -> Self {
        Self { required: Some(least), ..self }
    }
}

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

#[rustfmt::skip]
const LATENCY: &[Definition] = &[
    Definition::new("median_rtt", "Median round trip", Unit::Ms, MEDIAN, headline).fault(),
    Definition::new("peak_rtt", "Median round trip, peak", Unit::Ms, MEDIAN, headline).fault().during(Hours::Peak),
    Definition::new("off_peak_rtt", "Median round trip, off-peak", Unit::Ms, MEDIAN, headline).fault().during(Hours::OffPeak),
    Definition::new("loss", "Probes lost", Unit::Ratio, Mean, |slot| Some(slot.probes.as_ref()?.loss)).fault(),
    Definition::new("downtime", "Time in outages", Unit::Ratio, Mean, |slot| Some(slot.probes.as_ref()?.downtime)).fault(),
    Definition::new("outages", "Outages over 30 s", Unit::PerDay, Mean, |slot| slot.probes.as_ref()?.outages).fault(),
];

#[rustfmt::skip]
const RPM: &[Definition] = &[
    Definition::new("median_rpm", "Median responsiveness", Unit::Rpm, MEDIAN, headline),
    Definition::new("peak_rpm", "Median responsiveness, peak", Unit::Rpm, MEDIAN, headline).during(Hours::Peak),
    Definition::new("off_peak_rpm", "Median responsiveness, off-peak", Unit::Rpm, MEDIAN, headline).during(Hours::OffPeak),
];

#[rustfmt::skip]
const MBM: &[Definition] = &[
    Definition::new("pass_rate", "Pass rate", Unit::Ratio, Proportion, headline),
    Definition::new("peak_pass_rate", "Pass rate, peak", Unit::Ratio, Proportion, headline).during(Hours::Peak),
    Definition::new("off_peak_pass_rate", "Pass rate, off-peak", Unit::Ratio, Proportion, headline).during(Hours::OffPeak),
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
    |slot| slot.probes.as_ref()?.prompt_of_answered,
)
.requiring(SHARE_OF_PROBES);

const BEAD_LATENCY_RULE: Definition = Definition::new(
    "probes_within_100ms",
    "Probes back within 100 ms",
    Unit::Ratio,
    Proportion,
    |slot| Some(slot.probes.as_ref()?.prompt),
)
.requiring(SHARE_OF_PROBES);

/// The figures of a series, with a profile's rule first.
pub(crate) fn definitions(series: &Series, profile: Option<Profile>) -> Vec<Definition> {
    let (rule, figures) = match (&series.method, profile) {
        _ if series.fixed_rate => (Some(DELIVERED), &[][..]),
        (Method::Capacity | Method::Tcp, Some(Profile::Caf | Profile::Bead)) => {
            (Some(SPEED_RULE), &RATE[..3])
        }
        (Method::Capacity | Method::Tcp, _) => (None, RATE),
        (Method::Latency, Some(Profile::Caf)) => (Some(CAF_LATENCY_RULE), LATENCY),
        (Method::Latency, Some(Profile::Bead)) => (Some(BEAD_LATENCY_RULE), LATENCY),
        (Method::Latency, _) => (None, LATENCY),
        (Method::Rpm, _) => (None, RPM),
        (Method::Mbm, _) => (None, MBM),
        _ => (None, &[][..]),
    };
    rule.into_iter().chain(figures.iter().copied()).collect()
}

fn headline(slot: &Observation) -> Option<Value> {
    Some(slot.headline)
}

fn of_advertised(slot: &Observation) -> Option<Value> {
    slot.advertised_bps.map(|advertised| slot.headline.map(|bps| bps / advertised))
}

/// A line with no required rate is in doubt, and not left out of a verdict.
fn reaches_required(slot: &Observation) -> Option<Value> {
    let Some(required) = slot.required_bps else { return Some(Value::ANY_SHARE) };
    let delivered = if slot.is_line_down { Value::exactly(0.0) } else { slot.headline };
    Some(delivered.map(|bps| f64::from(bps >= SHARE_OF_REQUIRED_RATE * required)))
}
