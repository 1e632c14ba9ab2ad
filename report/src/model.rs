//! A finished report.

use std::collections::BTreeMap;

use linegauge_schemas::Name;
use linegauge_schemas::methods::{self, Direction, Field, Method};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Coverage, Terms};

/// Figures for each group of lines and each task.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Report {
    /// What it covers.
    pub terms: Terms,
    /// By task, and then by group.
    pub sections: Vec<Section>,
    /// How many lines had slots left out, for want of a positive number in the label `weight`.
    #[serde(default)]
    pub lines_without_weight: u32,
}

/// One group's results for one task.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Section {
    /// The group's value of each key of `by`; null where its lines have none.
    pub group: BTreeMap<Name, Option<String>>,
    /// What was tested.
    #[serde(flatten)]
    pub series: Series,
    /// How many lines had a planned slot.
    pub lines: u32,
    /// How many of those have the label `simulated`.
    pub simulated_lines: u32,
    /// The outcomes of their slots.
    pub coverage: Coverage,
    /// The figures computed from those slots.
    pub figures: Vec<Figure>,
}

/// Identifies results that are comparable, and may be aggregated.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub struct Series {
    /// The method.
    pub method: Method,
    /// The direction, for methods that have one.
    pub direction: Option<Direction>,
    /// The task's name.
    pub task: Name,
    /// Its plan. Tasks of one name in two plans may test against different peers.
    pub plan: Option<Name>,
    /// The layer at which its rates are counted, if it gives rates.
    pub layer: Option<Layer>,
    /// Whether the test sent a fixed rate, in which case the delivered rate is not a capacity.
    pub fixed_rate: bool,
}

impl Series {
    /// The fields of its method that have figures, each with their unit.
    pub(crate) fn reported_fields(&self) -> impl Iterator<Item = (&'static Field, Unit)> + use<> {
        let fields = self.method.description().map_or(&[][..], |method| method.fields);
        let unit = |field: &Field| match field.unit {
            methods::Unit::Bps => Unit::Bps,
            methods::Unit::Ms => Unit::Ms,
            methods::Unit::Rpm => Unit::Rpm,
            methods::Unit::Ratio | methods::Unit::Verdict => Unit::Ratio,
            other => unreachable!("a method's table cannot ask for figures in {other:?}"),
        };
        fields.iter().filter(|field| field.figure.is_some()).map(move |field| (field, unit(field)))
    }
}

/// The layer at which a rate is counted.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Layer {
    /// Whole IP packets.
    Ip,
    /// TCP payload.
    Tcp,
}

/// One statistic, with its confidence interval and its bounds.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Figure {
    /// Its identifier, such as `median_rate`.
    pub name: String,
    /// Its human-readable title.
    pub title: String,
    /// The unit of its numbers.
    pub unit: Unit,
    /// Reweighted to the planned slots; null if nothing was measured.
    pub estimate: Option<f64>,
    /// The estimate's 95% confidence interval; null if there is too little to give one.
    pub interval: Option<[f64; 2]>,
    /// The worst that it could be, whatever the unknown slots would have shown; null is no limit.
    pub worst: Option<f64>,
    /// The best that it could be; null is no limit.
    pub best: Option<f64>,
    /// From the results alone, as if the other slots had never been planned.
    pub plain: Option<f64>,
    /// How many lines the figure applies to.
    pub lines: u32,
    /// How many of those lines have a result.
    pub lines_known: u32,
    /// Whether this is a small sample: `lines_known` is below `min_lines`.
    pub thin: bool,
    /// How many planned slots the figure applies to.
    pub slots: u64,
    /// How many of those slots have a known value.
    pub slots_known: u64,
    /// How many are in hours for which their line has no value, and are imputed from other hours or
    /// lines.
    pub slots_borrowed: u64,
    /// Whether it meets the profile's rule, if there is one for it.
    pub compliance: Option<Compliance>,
    /// The lines' availability in the figure's hours. A rate or a round trip is only of the time
    /// that they were up.
    #[serde(default)]
    pub availability: Option<f64>,
    /// The packet loss in the figure's hours: of its own probes, or else of those of the plan's one
    /// latency task.
    #[serde(default)]
    pub loss: Option<f64>,
}

/// The unit of a figure.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Unit {
    /// Bits per second, at the section's layer.
    Bps,
    /// A share, where 1 is the whole.
    Ratio,
    /// Milliseconds.
    Ms,
    /// Round trips a minute.
    Rpm,
    /// Events for each 24 hours of probing.
    PerDay,
}

/// A figure's compliance with a rule.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Compliance {
    /// The minimum that the rule allows.
    pub required: f64,
    /// The strict verdict: whether the rule was met over all planned slots.
    pub verdict: Verdict,
    /// The programme's own arithmetic; null if no test that it can judge was completed.
    #[serde(default)]
    pub as_filed: Option<AsFiled>,
}

/// A rule applied to the completed tests alone, as the USAC files show them.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AsFiled {
    /// The share of them that passed.
    pub share: f64,
    /// `pass` or `fail`.
    pub verdict: Verdict,
}

/// Whether a rule was met over the planned slots.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    /// The rule is met even in the worst case.
    Pass,
    /// The rule is not met even in the best case.
    Fail,
    /// It depends on the slots that were not measured.
    CannotTell,
}
