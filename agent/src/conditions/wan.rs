//! Detects a line that is down, metered or failed over to a backup.

use anyhow::Result;
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::Reason;

use crate::agent::Agent;
use crate::gateway::Gateway;
use crate::scheduler::Obstacle;
use crate::store::setting;
use crate::wan::{Hints, Path, Wan, matches};

pub(crate) fn find(agent: &Agent<'_, impl Gateway>) -> Result<Wan> {
    let config = agent.config();
    let hints = Hints {
        named: agent.store.get(setting::WAN)?.filter(|wan| wan != "auto"),
        seen: agent.store.get(setting::WAN_SEEN)?,
        backups: config.wan_backup.clone(),
        mark: config.wan_mark,
        vrf: config.wan_vrf.clone(),
    };
    Ok(Wan::find(agent.gateway.routing(), hints))
}

/// Why the WAN prevents a test, whatever its peer. Probes continue while the line is down, since
/// they measure the outage.
pub(crate) fn obstacle(
    agent: &Agent<'_, impl Gateway>,
    wan: &Wan,
    task: &Task,
) -> Result<Option<Obstacle>> {
    let link = wan.line.as_ref().and_then(|line| agent.gateway.routing().link(line));
    let is_up = link.as_ref().is_some_and(|link| link.is_up);
    if let Some(backup) = wan.routed_backup().filter(|_| !is_up || !wan.has_default_route()) {
        return Ok(Some(Obstacle::new(Reason::BackupWan, format!("traffic is going by {backup}"))));
    }
    let Some(line) = &wan.line else { return Ok(None) };
    if is_up {
        agent.store.put(setting::WAN_SEEN, line)?;
    }
    let down = match link {
        // An interface that has never been seen may be a misspelt name, not an outage.
        None if !wan.was_seen() => {
            let detail = format!("there is no interface named {line:?}; check --wan");
            return Ok(Some(Obstacle::new(Reason::OtherRoute, detail)));
        }
        None => Some(format!("{line} is gone")),
        Some(_) if !is_up => Some(format!("{line} is down")),
        Some(_) if wan.is_named() || wan.has_default_route() || wan.has_any_way_out() => None,
        Some(_) => Some(format!("there is no default route; it was by {line}")),
    };
    let metered = matches(&agent.config().wan_metered, line)
        .then(|| Obstacle::new(Reason::MeteredWan, format!("{line} is metered")));
    let obstacle = down.map(|why| Obstacle::new(Reason::LineDown, why)).or(metered);
    Ok(obstacle.filter(|_| task.loads_the_line()))
}

/// Detects that a test which could not be pinned to the line has come to leave by another way.
pub(crate) fn detour(agent: &Agent<'_, impl Gateway>, wan: &Wan, path: &Path) -> Option<Obstacle> {
    if path.is_pinned() {
        return None;
    }
    let now = agent.gateway.routing().route(path.remote, &path.binding)?.interface;
    (now != path.interface && !wan.includes(&now)).then(|| {
        Obstacle::new(
            wan.reason_against(&now),
            format!("its traffic moved to {now} during the test"),
        )
    })
}
