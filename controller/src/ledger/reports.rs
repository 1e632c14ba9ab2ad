//! Making reports. The statistics are in the `report` crate.

use std::sync::{Arc, Mutex};

use anyhow::{Result, bail};
use jiff::Timestamp;
use linegauge_report::{Builder, Report, Size, Terms, Timeline};
use linegauge_schemas::api::{ReportQuery, Selection};
use linegauge_schemas::calendar::Moment;

use super::line::Ledger;
use super::{Digest, Ledgers};
use crate::fleet::AgentCursor;
use crate::refusal::Refusal;
use crate::storage::Agent;
use crate::threads::lock;

/// A section takes about 4 kB. A report by agent has one for each task of each line.
const BASE_SECTIONS: usize = 50_000;
const SECTIONS_FOR_EACH_LINE: usize = 20;
const MAX_SECTIONS: usize = 800_000;
/// Each takes 56 bytes, and a line has about 12 in each of its sections.
const MAX_LINE_FIGURES: usize = 18_000_000;
/// Each takes 24 bytes. A probe every 10 s for a year has 3.2 million results.
const MAX_VALUES_OF_A_LINE: usize = 12_000_000;

/// A worker hands its lines in when it has more than this, so that the limits are soon noticed.
const SHARE_SECTIONS: usize = 1000;
const SHARE_LINE_FIGURES: usize = 100_000;

impl Ledgers {
    /// The terms of the report that is asked for. They claim no time whose records are removed,
    /// and none that is still to come in every zone.
    pub(crate) async fn terms(
        &self,
        selection: &Selection,
        query: &ReportQuery,
        now: Timestamp,
    ) -> Result<Terms> {
        let mut terms = Terms::new(selection, query, now).map_err(Refusal::Invalid)?;
        let kept_since = self.plans.cached().await?.kept_since;
        if terms.selection.widest_period().end <= kept_since {
            bail!(Refusal::Invalid(format!("the records before {kept_since} have been removed")));
        }
        let [earliest, latest] = terms.selection.from.map_or([Timestamp::MIN; 2], Moment::span);
        if earliest < kept_since {
            terms.selection.from = Some(kept_since.max(latest).into());
        }
        if terms.selection.to.is_some_and(|to| to.span()[0] > now) {
            if let Some(from) = terms.selection.from.filter(|_| earliest > now) {
                bail!(Refusal::Invalid(format!(
                    "the period from {from} has not begun; give an earlier --from"
                )));
            }
            // The end is excluded, and a slot of this very second is not to come.
            terms.selection.to = Some(Timestamp::from_second(now.as_second() + 1)?.into());
        }
        self.require_known(selection, &query.by).await?;
        Ok(terms)
    }

    /// A report of one agent, or of all.
    pub(crate) async fn report(
        &self,
        terms: Terms,
        only: Option<Agent>,
        now: Timestamp,
    ) -> Result<Report> {
        let agents =
            AgentCursor::of(only, &self.stores.registry).narrowed_to(&terms.selection.label);
        let whole = Arc::new(Mutex::new(Builder::new(terms.clone())));
        let begin = || Share { own: Builder::new(terms.clone()), whole: whole.clone() };
        let shares = self.scan(agents, terms.selection.widest_period(), now, begin).await?;
        let finish = move || {
            shares.into_iter().try_for_each(|mut share| share.hand_in())?;
            let whole = std::mem::replace(&mut *lock(&whole), Builder::new(terms));
            require_weights(whole.finish())
        };
        self.on_a_core(finish).await
    }
}

/// A weight that no line has is a mistake, and not an empty panel.
fn require_weights(report: Report) -> Result<Report> {
    let is_all_left_out = report.sections.is_empty() && report.lines_without_weight > 0;
    if let Some(label) = report.terms.weight.as_ref().filter(|_| is_all_left_out) {
        bail!(Refusal::Invalid(format!(
            "none of these lines has a positive number in the label \"{label}\"; `linegauge roster list` shows their labels"
        )));
    }
    Ok(report)
}

/// One worker's lines of a report.
struct Share {
    own: Builder,
    whole: Arc<Mutex<Builder>>,
}

impl Share {
    fn hand_in(&mut self) -> Result<()> {
        let mut whole = lock(&self.whole);
        whole.take_lines(&mut self.own);
        check(whole.size())
    }
}

impl Digest for Share {
    fn add(&mut self, ledger: &Ledger<'_>, stretch: Timeline) -> Result<()> {
        self.own.add_stretch(stretch, ledger);
        check(self.own.size())
    }

    fn end_line(&mut self, _: &Ledger<'_>) -> Result<()> {
        self.own.end_line();
        let Size { sections, line_figures, .. } = self.own.size();
        let is_large = sections > SHARE_SECTIONS || line_figures > SHARE_LINE_FIGURES;
        if is_large { self.hand_in() } else { Ok(()) }
    }
}

fn check(size: Size) -> Result<()> {
    let limit = if size.sections > BASE_SECTIONS + SECTIONS_FOR_EACH_LINE * size.lines {
        format!("{BASE_SECTIONS} sections, and {SECTIONS_FOR_EACH_LINE} more for each line")
    } else if size.sections > MAX_SECTIONS {
        format!("{MAX_SECTIONS} sections")
    } else if size.line_figures > MAX_LINE_FIGURES {
        format!("{MAX_LINE_FIGURES} figures of single lines")
    } else if size.values > MAX_VALUES_OF_A_LINE {
        format!("{MAX_VALUES_OF_A_LINE} different values of one line")
    } else {
        return Ok(());
    };
    bail!(Refusal::Invalid(format!(
        "the report is too large: the limit is {limit}; group by fewer keys, or choose a shorter period or fewer lines"
    )))
}
