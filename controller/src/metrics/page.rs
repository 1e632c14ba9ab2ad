//! The metrics page. What is of the whole fleet is shown by one controller only, so that every
//! series can be summed over a cluster.

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use prometheus::proto::MetricFamily;
use prometheus::{IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder};

use super::{Metrics, register};
use crate::fleet::GROUP_LABELS;
use crate::ledger::{Coverage, Ledgers};
use crate::storage::Stores;

/// Each agent is counted in the first of these that its latest call is within.
const FRESHNESS: [(&str, i64); 3] = [("5m", 5), ("1h", 60), ("24h", 24 * 60)];

impl Metrics {
    pub(crate) async fn gather(
        &self,
        stores: &Stores,
        ledgers: &Ledgers,
        is_leader: bool,
        now: Timestamp,
    ) -> Result<Vec<MetricFamily>> {
        let page = Registry::new();
        show_health(stores, &page)?;
        // The process's own counts matter most when a store is away.
        if let Err(error) = show_tallies(stores, &page).await {
            tracing::error!(error = %format_args!("{error:#}"), "cannot count the records");
        }
        if is_leader && let Err(error) = show_fleet(stores, ledgers, &page, now).await {
            tracing::error!(error = %format_args!("{error:#}"), "cannot count the fleet");
        }
        self.agents.show(&page, now)?;
        Ok([page.gather(), self.registry.gather()].concat())
    }

    /// A scrape gets a new series at zero first. Whoever else looks gets the present values.
    pub(crate) fn page(&self, mut families: Vec<MetricFamily>, is_scrape: bool) -> Result<String> {
        if is_scrape {
            self.births.zero_new(&mut families);
        }
        Ok(TextEncoder::new().encode_to_string(&families)?)
    }

    /// Counts that outlast a restart are not new. At zero, they would all be counted again.
    pub(crate) async fn skip_stored_births(&self, stores: &Stores) -> Result<()> {
        let page = Registry::new();
        show_tallies(stores, &page).await?;
        self.births.zero_new(&mut page.gather());
        Ok(())
    }
}

fn show_health(stores: &Stores, page: &Registry) -> Result<()> {
    let failures = Opts::new("linegauge_store_write_failures_total", "Writes that a store failed.");
    let failures = register(page, IntCounterVec::new(failures, &["store"])?)?;
    let writable = Opts::new("linegauge_store_writable", "Whether a store takes writes.");
    let writable = register(page, IntGaugeVec::new(writable, &["store"])?)?;
    for (store, health) in stores.health() {
        failures.with_label_values(&[store]).inc_by(health.failures());
        writable.with_label_values(&[store]).set(health.fault().is_none().into());
    }
    Ok(())
}

async fn show_tallies(stores: &Stores, page: &Registry) -> Result<()> {
    let slots = Opts::new("linegauge_slots_total", "Slots that have a record.");
    let slots = register(page, IntCounterVec::new(slots, &["outcome", "reason", "method"])?)?;
    for (kind, count) in stores.records.tallies().await? {
        slots.with_label_values(&[kind.outcome.as_str(), &kind.reason, &kind.method]).inc_by(count);
    }
    Ok(())
}

async fn show_fleet(
    stores: &Stores,
    ledgers: &Ledgers,
    page: &Registry,
    now: Timestamp,
) -> Result<()> {
    let agents = Opts::new("linegauge_agents", "Agents, by how recently they last called.");
    let agents = register(page, IntGaugeVec::new(agents, &["last_seen"])?)?;
    let bounds =
        FRESHNESS.map(|(label, minutes)| (label, now - SignedDuration::from_mins(minutes)));
    let mut fresher = 0;
    for (label, since) in bounds.into_iter().chain([("older", Timestamp::MIN)]) {
        let count = stores.registry.count_seen_since(since).await?;
        agents.with_label_values(&[label]).set(count.saturating_sub(fresher) as i64);
        fresher = count;
    }
    let cloned = IntGauge::new(
        "linegauge_cloned_agents",
        "Agents whose credential more than one gateway uses.",
    )?;
    register(page, cloned)?.set(stores.registry.count_cloned().await?);
    ledgers.coverage().await?.map_or(Ok(()), |coverage| show_coverage(&coverage, page))
}

/// These are gauges, since a late record takes a slot from one outcome to another.
fn show_coverage(coverage: &Coverage, page: &Registry) -> Result<()> {
    let gauge = |name: &str, help: &str, labels: &[&[&str]]| {
        register(page, IntGaugeVec::new(Opts::new(name, help), &labels.concat())?)
    };
    let agents = gauge(
        "linegauge_group_agents",
        "Agents, by whether they have called within an hour.",
        &[&GROUP_LABELS, &["state"]],
    )?;
    let slots = gauge(
        "linegauge_coverage_slots",
        "Slots of the last 24 hours, by what has become of them.",
        &[&GROUP_LABELS, &["method", "outcome"]],
    )?;
    let hours = gauge(
        "linegauge_coverage_hour_slots",
        "The same by the hour of each line's own day.",
        &[&["hour", "outcome"]],
    )?;
    let taken = IntGauge::new("linegauge_coverage_timestamp_seconds", "When those were counted.")?;
    register(page, taken)?.set(coverage.taken.as_second());

    for (group, count) in &coverage.groups {
        for (state, number) in [("calling", count.calling), ("silent", count.silent)] {
            agents.with_label_values(&group.and(&[state])).set(number as i64);
        }
        for (method, counts) in &count.slots {
            for (outcome, number) in counts.each() {
                slots.with_label_values(&group.and(&[method, outcome.as_str()])).add(number as i64);
            }
        }
    }
    for (hour, counts) in
        coverage.hours.iter().enumerate().filter(|(_, counts)| counts.planned() > 0)
    {
        for (outcome, number) in counts.each() {
            hours
                .with_label_values(&[format!("{hour:02}").as_str(), outcome.as_str()])
                .set(number as i64);
        }
    }
    Ok(())
}
