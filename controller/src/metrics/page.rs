//! The metrics page. What is of the whole fleet is shown by one controller only, so that every
//! series can be summed over a cluster.

use std::sync::atomic::Ordering;

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use prometheus::{IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder};

use super::groups::GROUP_LABELS;
use super::register;
use crate::Controller;
use crate::census::Census;

/// Each agent is counted in the first of these that its latest call is within.
const FRESHNESS: [(&str, i64); 3] = [("5m", 5), ("1h", 60), ("24h", 24 * 60)];

impl Controller {
    pub(crate) async fn render_metrics(&self, now: Timestamp) -> Result<String> {
        let page = Registry::new();
        let slots = Opts::new("linegauge_slots_total", "Slots that have a record.");
        let slots = register(&page, IntCounterVec::new(slots, &["outcome", "reason", "method"])?)?;
        for (kind, count) in self.records.tallies().await? {
            slots
                .with_label_values(&[kind.outcome.as_str(), &kind.reason, &kind.method])
                .inc_by(count);
        }
        // The process's own counts matter most when the registry is away.
        if self.is_keeper.load(Ordering::Relaxed)
            && let Err(error) = self.show_fleet(&page, now).await
        {
            tracing::error!("cannot count the fleet: {error:#}");
        }
        self.metrics.agents.show(&page, now)?;
        Ok(TextEncoder::new()
            .encode_to_string(&[page.gather(), self.metrics.registry.gather()].concat())?)
    }

    async fn show_fleet(&self, page: &Registry, now: Timestamp) -> Result<()> {
        let agents = Opts::new("linegauge_agents", "Agents, by how recently they last called.");
        let agents = register(page, IntGaugeVec::new(agents, &["last_seen"])?)?;
        for (label, count) in self.agents_by_last_call(now).await? {
            agents.with_label_values(&[label]).set(count as i64);
        }
        self.census().await?.map_or(Ok(()), |census| show_census(&census, page))
    }

    /// How many last called within 5 minutes, within an hour, within a day, and before that.
    async fn agents_by_last_call(&self, now: Timestamp) -> Result<Vec<(&'static str, u64)>> {
        let bounds =
            FRESHNESS.map(|(label, minutes)| (label, now - SignedDuration::from_mins(minutes)));
        let (mut counts, mut fresher) = (Vec::new(), 0);
        for (label, since) in bounds.into_iter().chain([("older", Timestamp::MIN)]) {
            let count = self.registry.count_seen_since(since).await?;
            counts.push((label, count.saturating_sub(fresher)));
            fresher = count;
        }
        Ok(counts)
    }
}

/// These are gauges, since a late record takes a slot from one outcome to another.
fn show_census(census: &Census, page: &Registry) -> Result<()> {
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
    register(page, taken)?.set(census.taken.as_second());

    for (group, count) in &census.groups {
        for (state, number) in [("calling", count.calling), ("silent", count.silent)] {
            agents.with_label_values(&group.and(&[state])).set(number as i64);
        }
        for (method, counts) in &count.slots {
            for (outcome, number) in counts.each() {
                slots.with_label_values(&group.and(&[method, outcome.as_str()])).add(number as i64);
            }
        }
    }
    for (hour, counts) in census.hours.iter().enumerate().filter(|(_, counts)| counts.planned() > 0)
    {
        for (outcome, number) in counts.each() {
            hours
                .with_label_values(&[format!("{hour:02}").as_str(), outcome.as_str()])
                .set(number as i64);
        }
    }
    Ok(())
}
