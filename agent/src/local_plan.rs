//! Loads a standalone agent's plan from a file.

use std::path::{Path, PathBuf};

use anyhow::Result;
use jiff::Timestamp;
use linegauge_schemas::api::AssignedPlan;
use linegauge_schemas::calendar::Zone;
use linegauge_schemas::plan::AGENT_ZONE;
use linegauge_terminal::{bad_input, check_plan};

use crate::store::{Store, setting};

/// Reads and checks the file, as the first revision of its plan.
pub(crate) fn read(path: &Path, now: Timestamp) -> Result<AssignedPlan> {
    let checked = check_plan(path, &system_zone, now).map_err(|error| match zone_folder() {
        folder if folder.is_dir() || !error.to_string().contains("unknown time zone") => error,
        folder => bad_input(format!(
            "{error}\n{} does not exist; copy the zone's file there, or set TZDIR",
            folder.display()
        )),
    })?;
    let zone = match checked.plan.timezone.as_deref() {
        None => Some(Zone::utc()),
        Some(AGENT_ZONE) => zone_in_file("localtime", Path::new("/etc/localtime")),
        Some(name) => system_zone(name),
    };
    let zone = zone.ok_or_else(|| {
        bad_input(format!(
            "{}: this machine has no time zone of its own; name one in the plan",
            path.display()
        ))
    })?;
    Ok(AssignedPlan {
        plan: checked.plan.name,
        revision: 1,
        since: now,
        until: None,
        zone,
        yaml: checked.source,
        demand: None,
    })
}

/// Puts a plan in force. If its text has changed it is a new revision, and the old one ends.
pub(crate) fn adopt(store: &Store, mut plan: AssignedPlan) -> Result<()> {
    let now = plan.since;
    if let Some(previous) = store.get(setting::LOCAL_PLAN)? {
        if previous.yaml == plan.yaml {
            plan = AssignedPlan { zone: plan.zone, ..previous };
        } else if previous.plan == plan.plan {
            plan.revision = previous.revision + 1;
        }
    }
    log::info!("running revision {} of plan {}", plan.revision, plan.plan);
    store.atomically(|| {
        store.put(setting::LOCAL_PLAN, &plan)?;
        store.assign(std::slice::from_ref(&plan), now)
    })
}

fn system_zone(name: &str) -> Option<Zone> {
    if name.eq_ignore_ascii_case("UTC") {
        return Some(Zone::utc());
    }
    // Names are case-insensitive, as they are on the controller.
    let path = name.split('/').try_fold(zone_folder(), |folder, part| {
        let mut entries = folder.read_dir().ok()?.flatten();
        entries.find(|entry| entry.file_name().eq_ignore_ascii_case(part)).map(|entry| entry.path())
    })?;
    zone_in_file(name, &path)
}

fn zone_in_file(name: &str, path: &Path) -> Option<Zone> {
    Zone::from_tzif(name, &std::fs::read(path).ok()?).ok()
}

fn zone_folder() -> PathBuf {
    std::env::var_os("TZDIR").map_or_else(|| "/usr/share/zoneinfo".into(), PathBuf::from)
}
