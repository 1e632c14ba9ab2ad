//! One agent's page: a week of its slots and its results.

use askama::Template;
use axum::extract::State;
use jiff::ToSpan;
use jiff::civil::Date;
use linegauge_report::Line;
use linegauge_schemas::api::LedgerQuery;
use linegauge_schemas::calendar::Zone;
use linegauge_schemas::plan::ZONE_LABEL;
use linegauge_schemas::record::Record;
use serde::Deserialize;

use super::grid::{DAYS, Grid};
use super::plans::{Upcoming, upcoming};
use super::plot::{Plot, Plots};
use super::session::Viewer;
use super::{Page, format, show};
use crate::fleet::find_zone;
use crate::http::inputs::{Named, Parameters};
use crate::http::{Api, Refused};
use crate::ledger::View;
use crate::storage::Agent;

const LATEST_SHOWN: usize = 5;

#[derive(Deserialize)]
pub(super) struct Query {
    /// The last day to show. Default: today.
    day: Option<Date>,
}

#[derive(Template)]
#[template(path = "agent.html")]
struct AgentPage<'a> {
    agent: &'a Agent,
    zone: Zone,
    earlier: Date,
    later: Option<Date>,
    grid: Grid,
    plots: Vec<Plot>,
    /// The last few records, newest first.
    records: Vec<Record>,
    upcoming: Vec<Upcoming>,
}

pub(super) async fn page(
    State(api): State<Api>,
    _: Viewer,
    Named { name }: Named,
    query: Result<Parameters<Query>, Refused>,
) -> Page {
    let agent = api.controller.fleet.agent(&name).await?;
    let now = api.now();
    let ledgers = api.controller.ledgers.at(now).await?;
    let ledger = ledgers.of(&agent);
    let own_zone = agent.labels().get(ZONE_LABEL).and_then(|name| find_zone(name));
    let zone = own_zone
        .or_else(|| Some(ledger.assignments.first()?.zone.clone()))
        .unwrap_or_else(Zone::utc);

    let today = zone.clock(now).date();
    let last_day = query?.0.day.unwrap_or(today).clamp(Date::constant(2000, 1, 1), today);
    let first_day = last_day - (DAYS - 1).days();
    let midnight = |day: Date| zone.first_reaching(day.into()).unwrap_or(now);
    let week = midnight(first_day)..midnight(last_day + 1.day());

    let mut grid = Grid::new(first_day);
    let mut plots = Plots::default();
    let mut records = Vec::new();
    let query =
        LedgerQuery { from: Some(week.start), to: Some(week.end), ..LedgerQuery::default() };
    let mut pages = ledger.pages(&query, View::Owed);
    while let Some(page) = pages.next().await? {
        for record in page.iter().filter(|record| record.trigger.is_none()) {
            grid.add(record, zone.clock(record.slot));
            plots.add(&ledger.entry(&record.screened()));
        }
        let latest = page.iter().rev().take(LATEST_SHOWN);
        records.splice(..0, latest.map(|record| record.screened().into_owned()));
        records.truncate(LATEST_SHOWN);
    }
    let in_force = ledger.assignments.iter().filter(|each| each.until.is_none());
    show(&AgentPage {
        agent: &agent,
        earlier: last_day - DAYS.days(),
        later: (last_day < today).then(|| last_day + DAYS.days()),
        grid,
        plots: plots.draw(week, first_day),
        records,
        upcoming: in_force.flat_map(|assignment| upcoming(assignment, now)).collect(),
        zone,
    })
}
