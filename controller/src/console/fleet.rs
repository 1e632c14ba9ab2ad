//! The front page: the fleet's health. Nothing on it walks the fleet.

use askama::Template;
use axum::extract::State;
use jiff::Timestamp;
use linegauge_report::Counts;
use linegauge_report::render::HourChart;
use linegauge_schemas::record::Record;

use super::session::Viewer;
use super::{Page, format, show};
use crate::http::Api;
use crate::ledger::Coverage;
use crate::storage::{Agent, Search};

const SILENT_SHOWN: u32 = 5;

#[derive(Template)]
#[template(path = "fleet.html")]
struct Fleet {
    calling: u64,
    silent: u64,
    /// A few of the silent.
    agents: Vec<Agent>,
    records: Vec<Record>,
    day: Option<Day>,
}

struct Day {
    coverage: Coverage,
    slots: Counts,
    chart: HourChart,
}

pub(super) async fn page(State(api): State<Api>, _: Viewer) -> Page {
    let registry = &api.controller.stores.registry;
    let since = api.now() - Agent::SILENCE;
    let calling = registry.count_seen_since(since).await?;
    let day = api.controller.ledgers.coverage().await?.map(|coverage| {
        let mut slots = Counts::default();
        coverage.hours.iter().for_each(|hour| slots += *hour);
        Day { slots, chart: HourChart::new(&coverage.hours, 150.0), coverage }
    });
    show(&Fleet {
        calling,
        silent: registry.count_seen_since(Timestamp::MIN).await?.saturating_sub(calling),
        agents: registry
            .find_agents(Search { silent_since: Some(since), ..Search::default() }, SILENT_SHOWN)
            .await?,
        records: api.controller.metrics.latest(),
        day,
    })
}
