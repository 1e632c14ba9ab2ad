//! Finds the WAN interface, and detects a link that is down, metered or failed over to a backup.

use anyhow::Result;
use linegauge_schemas::plan::Task;
use linegauge_schemas::record::Reason;
use wildmatch::WildMatch;

use crate::agent::Agent;
use crate::gateway::Gateway;
use crate::scheduler::Obstacle;
use crate::store::setting;

/// The interface names that Linux and OpenWrt give mobile modems and tethered phones.
const MOBILE: [&str; 6] = ["wwan*", "wwp*", "wwx*", "rmnet*", "usb*", "3g-*"];

/// The interface that the owner named, or else that of the default route.
pub(crate) fn interface(agent: &Agent<'_, impl Gateway>) -> Result<Option<String>> {
    let named = agent.store.get(setting::WAN)?.filter(|wan| wan != "auto");
    Ok(named.or_else(|| agent.gateway.default_route()))
}

/// Why the WAN prevents a test. Probes continue while the line is down, since they measure the
/// outage.
pub(crate) fn obstacle(agent: &Agent<'_, impl Gateway>, task: &Task) -> Result<Option<Obstacle>> {
    if let Some(backup) = backup_in_use(agent)? {
        return Ok(Some(backup));
    }
    let line = interface(agent)?;
    let seen = agent.store.get(setting::WAN_SEEN)?;
    let link = line.as_ref().and_then(|line| agent.gateway.link(line));
    let down = match (&line, link) {
        (Some(line), Some(link)) if link.is_up => {
            agent.store.put(setting::WAN_SEEN, line).map(|()| None)?
        }
        (Some(line), Some(_)) => Some(format!("{line} is down")),
        // An interface that has never been seen may be a misspelt name, not an outage.
        (Some(line), None) => {
            seen.filter(|seen| seen == line).map(|line| format!("{line} is gone"))
        }
        (None, _) => seen.map(|seen| format!("there is no default route; it was by {seen}")),
    };
    let metered = line
        .into_iter()
        .chain(agent.gateway.default_route())
        .find(|name| matches(&agent.config().wan_metered, name));
    let obstacle = down
        .map(|why| Obstacle::new(Reason::LineDown, why))
        .or(metered.map(|name| Obstacle::new(Reason::MeteredWan, format!("{name} is metered"))));
    Ok(obstacle.filter(|_| task.loads_the_line()))
}

/// Detects failover to a backup WAN. Unless the owner lists the backups, a mobile interface counts
/// as one if the line is known not to be mobile.
pub(crate) fn backup_in_use(agent: &Agent<'_, impl Gateway>) -> Result<Option<Obstacle>> {
    let Some(route) = agent.gateway.default_route() else { return Ok(None) };
    let is_backup = match &agent.config().wan_backup {
        Some(patterns) => matches(patterns, &route),
        None if matches(&MOBILE, &route) => {
            let named = agent.store.get(setting::WAN)?.filter(|wan| wan != "auto");
            named
                .or(agent.store.get(setting::WAN_SEEN)?)
                .is_some_and(|line| !matches(&MOBILE, &line))
        }
        None => false,
    };
    Ok(is_backup.then(|| Obstacle::new(Reason::BackupWan, format!("traffic is going by {route}"))))
}

fn matches(patterns: &[impl AsRef<str>], name: &str) -> bool {
    patterns.iter().any(|pattern| WildMatch::new(pattern.as_ref()).matches(name))
}
