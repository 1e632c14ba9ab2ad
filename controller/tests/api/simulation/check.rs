//! Holds what the controller says against what truly happened.

use linegauge_report::{Counts, Report};

use super::gateway::TRUE_BPS;
use super::*;

pub(super) async fn slots(world: &mut World, gateways: &[Gateway]) {
    let seed = format!("LINEGAUGE_SEED={}", world.seed);
    let from = world.get::<ClockStatus>(route::CLOCK).await.kept_since.unwrap();
    assert!(from > world.truth() - RETENTION - Duration::from_hours(2), "{seed}");
    let to = world.truth() - STEP;
    // Worked out without the calendar that the gateways and the controller share.
    let revision_at =
        |slot: Timestamp| world.revisions.iter().filter(|(applied, _)| *applied <= slot).count();
    let is_owed =
        |slot: &Timestamp| slot.as_second() % world.revisions[revision_at(*slot) - 1].1 == 0;
    let is_superseded = |record: &Record| record.revision != Some(revision_at(record.slot) as u32);

    let report: Report =
        world.get(&format!("{}?from={from}&to={to}&by=agent", route::REPORT)).await;
    let mut any_superseded = false;
    for (position, gateway) in gateways.iter().enumerate() {
        let kept = || gateway.recorded.range(from..to).map(|(_, record)| record.clone());
        let uri = format!("{}?agent={}&to={to}", route::LEDGER, gateway.identity.name);
        let listing = world.call(Request::get(uri), String::new()).await.into_body();
        let listed = serde_json::Deserializer::from_slice(&listing).into_iter::<Record>();
        let listed: Vec<_> =
            listed.map(Result::unwrap).filter(|record| record.not_owed.is_none()).collect();
        let flag = |mut record: Record| {
            record.superseded = is_superseded(&record);
            record
        };
        assert_eq!(listed, kept().map(flag).collect::<Vec<_>>(), "{seed}");

        let mut counts = Counts::default();
        let half_hours = from.series(jiff::Span::new().minutes(30)).take_while(|slot| *slot < to);
        for record in half_hours.filter(is_owed).map(|slot| &gateway.recorded[&slot]) {
            counts.add(if is_superseded(record) { Outcome::Missed } else { record.outcome });
        }
        let superseded = kept().filter(is_superseded).count() as u64;
        any_superseded |= superseded > 0;
        let section = &report.sections[position];
        assert_eq!(
            (section.coverage.slots, section.coverage.superseded),
            (counts, superseded),
            "{seed}"
        );
        let mean = section.figures.iter().find(|figure| figure.name == "mean_rate").unwrap();
        assert_eq!(mean.plain, Some(TRUE_BPS), "{seed}");
    }
    world.seen.extend(any_superseded.then_some("a record was superseded"));
}

/// Each change that the registry shows has its entry, and each entry its change.
pub(super) async fn audit_log(world: &World, joined: usize) {
    let seed = format!("LINEGAUGE_SEED={}", world.seed);
    let log: Vec<Action> = world.get(route::AUDIT).await;
    let count = |agent: Option<&Name>, words: &str| {
        log.iter()
            .filter(|entry| entry.agent.as_ref() == agent && entry.action.contains(words))
            .count()
    };
    assert_eq!(count(None, "applied revision"), world.revisions.len(), "{seed}");
    let kept_since = world.get::<ClockStatus>(route::CLOCK).await.kept_since.unwrap();
    assert_eq!(count(None, &format!("removed the records before {kept_since}")), 1, "{seed}");

    let agents: Vec<AgentSummary> = world.get(route::AGENTS).await;
    assert_eq!(count(None, "erased an agent"), joined - agents.len(), "{seed}");
    for agent in &agents {
        let name = Some(&agent.agent);
        assert_eq!(count(name, "set its labels"), agent.labels.len(), "{agent:?} with {seed}");
        assert_eq!(count(name, "revoked") > 0, agent.revoked.is_some(), "{agent:?} with {seed}");
        assert!(agent.revoked <= Some(world.truth()), "{agent:?} with {seed}");
    }
}
