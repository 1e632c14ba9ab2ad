//! Making reports. The statistics are in the `report` crate.

use anyhow::{Result, bail};
use jiff::Timestamp;
use linegauge_report::{Builder, Report, Terms};
use linegauge_schemas::api::{ReportQuery, Selection};
use linegauge_schemas::calendar::Moment;
use tokio::task::spawn_blocking;

use super::Ledgers;
use super::line::Ledger;
use crate::fleet::AgentCursor;
use crate::refusal::Refusal;
use crate::storage::Agent;

impl Ledgers {
    /// The terms of the report that is asked for. They claim no time whose records are removed.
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
        self.require_plan(selection.plan.as_ref()).await?;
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
        let begin = || Builder::new(terms.clone());
        let add =
            |builder: &mut Builder, ledger: &Ledger<'_>, timeline| builder.add(timeline, ledger);
        let parts = self.scan(agents, terms.selection.widest_period(), now, begin, add).await?;
        let finish = || parts.into_iter().fold(Builder::new(terms), Builder::merge).finish();
        Ok(spawn_blocking(finish).await?)
    }
}
