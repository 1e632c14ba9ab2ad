//! Checks a plan for mistakes that types cannot catch: undefined names, values out of range, and
//! schedules that never fire.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::Timestamp;

use super::{AGENT_ZONE, Plan, Problem, Problems, Schedule, Task, ZoneLookup};
use crate::Name;
use crate::calendar::{Timetable, Zone};
use crate::methods::Target;
use crate::text::quote_all;
use crate::units::Interval;
use crate::yaml::Node;

const SECOND: Duration = Duration::from_secs(1);
const DAY: Duration = Duration::from_secs(86_400);

pub(super) struct Checker<'a> {
    plan: &'a Plan,
    tree: &'a Node,
    errors: Vec<Problem>,
    warnings: Vec<Problem>,
}

impl<'a> Checker<'a> {
    pub(super) fn new(plan: &'a Plan, tree: &'a Node) -> Self {
        Self { plan, tree, errors: Vec::new(), warnings: Vec::new() }
    }

    /// The warnings, if there are no errors.
    pub(super) fn finish(mut self) -> Result<Vec<Problem>, Problems> {
        self.errors.sort_unstable();
        self.warnings.sort_unstable();
        if self.errors.is_empty() { Ok(self.warnings) } else { Err(Problems(self.errors)) }
    }

    pub(super) fn check_structure(&mut self) {
        let plan = self.plan;
        for (name, _) in plan.peers.iter().filter(|(_, hosts)| hosts.is_empty()) {
            self.error(
                &["peers", name.as_str()],
                format!("peer {name:?} has no host; list at least one"),
            );
        }
        for (name, _) in plan.windows.iter().filter(|(_, window)| window.is_empty()) {
            self.error(
                &["windows", name.as_str()],
                format!("window {name:?} is never open; give it days, a \"from\" before 24:00 and a different \"to\", or omit both for all day"),
            );
        }
        for (name, task) in &plan.tasks {
            self.check_task(name, task);
        }
        for (name, schedule) in &plan.schedules {
            self.check_timing(name, schedule);
            self.check_run(name, schedule);
            self.check_requirements(name, schedule);
        }
    }

    fn check_task(&mut self, name: &Name, task: &Task) {
        let at = |key| ["tasks", name.as_str(), key];
        let needs_peer = task.description().is_some_and(|method| method.target == Target::Peer);
        match task.peer() {
            Some(peer) => self.require_defined(&at("peer"), "peer", peer, &self.plan.peers),
            None if needs_peer && task.url().is_none() => self.error(
                &at("peer"),
                format!("task {name:?} has no \"peer\"; name one of the plan's peers"),
            ),
            None => {}
        }
        let hosts = task.peer().and_then(|peer| self.plan.peers.get(peer)).map_or(0, Vec::len);
        let valid = task
            .validate()
            .and_then(|()| if hosts > 0 { task.validate_hosts(hosts) } else { Ok(()) });
        match valid.map(|()| task.warning()) {
            Err(mistake) => self.error(&at(mistake.key), mistake.to_string()),
            Ok(Some(warning)) => self.warn(&at("method"), format!("task {name:?}: {warning}")),
            Ok(None) => {}
        }
        if !self.plan.schedules.values().any(|schedule| schedule.run.contains(name)) {
            self.warn(&at("method"), format!("no schedule runs task {name:?}"));
        }
    }

    fn check_timing(&mut self, name: &Name, schedule: &Schedule) {
        let at = |key| ["schedules", name.as_str(), key];
        match schedule.timings()[..] {
            [] => self.error(&at("every"), format!("schedule {name:?} can never fire; give it \"every\" or \"cron\", or else \"at\" or \"when\"")),
            [first, second, ..] => self.error(&at(second), format!("schedule {name:?} has both {first:?} and {second:?}; keep one")),
            [_] => schedule.every.into_iter().for_each(|every| self.check_interval(name, schedule, every)),
        }
        if let Some(window) = &schedule.window {
            self.require_defined(&at("window"), "window", window, &self.plan.windows);
        }
    }

    fn check_interval(&mut self, name: &Name, schedule: &Schedule, every: Interval) {
        let at = |key| ["schedules", name.as_str(), key];
        if !(SECOND..=DAY).contains(&every.get()) || every.get().subsec_nanos() > 0 {
            let rule = "is not whole seconds from 1s to 24h; for longer intervals use \"cron\"";
            return self.error(&at("every"), format!("\"every: {every}\" {rule}"));
        }
        if let Some(spread) = schedule.spread.filter(|spread| *spread > every) {
            self.error(&at("spread"), format!("a spread of {spread} would reach into the next slot; keep it to {every} at most"));
        }
        if !DAY.as_secs().is_multiple_of(every.get().as_secs()) {
            self.warn(
                &at("every"),
                format!(
                    "{every} does not divide a day, so the last interval before midnight is shorter"
                ),
            );
        }
    }

    fn check_run(&mut self, name: &Name, schedule: &Schedule) {
        if schedule.run.is_empty() {
            self.error(
                &["schedules", name.as_str(), "run"],
                format!("schedule {name:?} runs nothing; list at least one task"),
            );
        }
        for (index, task) in schedule.run.iter().enumerate() {
            let at = ["schedules", name.as_str(), "run", task.as_str()];
            self.require_defined(&at, "task", task, &self.plan.tasks);
            if schedule.run[..index].contains(task) {
                self.error(&at, format!("task {task:?} is listed twice; to repeat a test, define it again under another name"));
            }
        }
    }

    fn check_requirements(&mut self, name: &Name, schedule: &Schedule) {
        let at = |key| ["schedules", name.as_str(), "require", key];
        if let Some(quiet) = &schedule.require.quiet {
            if quiet.down.is_none() && quiet.up.is_none() {
                self.error(
                    &at("quiet"),
                    "\"quiet\" sets no limit; give \"down\", \"up\" or both".to_owned(),
                );
            }
            let usable = |watch: Interval| {
                (Duration::from_millis(100)..=Duration::from_secs(60)).contains(&watch.get())
                    && schedule.every.is_none_or(|every| watch < every)
            };
            if !quiet.watch.is_none_or(usable) {
                self.error(
                    &at("quiet"),
                    "\"for\" is out of range; watch the line for 100ms to 60s, and for less than \"every\"".to_owned(),
                );
            }
        }
        if let Some(retry) = schedule
            .require
            .retry
            .filter(|retry| retry.every.get() < SECOND || retry.every > retry.limit)
        {
            let message = format!(
                "a retry every {} for {} cannot work; \"every\" must be from 1s up to \"for\"",
                retry.every, retry.limit
            );
            self.error(&at("retry"), message);
        }
    }

    pub(super) fn check_calendar(&mut self, zones: ZoneLookup<'_>, now: Timestamp) {
        let plan = self.plan;
        let Some(zone) = self.find_zone(zones) else { return };
        if !self.errors.is_empty() {
            return;
        }
        if let Err(error) = plan.check_size(&zone) {
            return self.error(&["schedules"], error.to_string());
        }
        if plan.schedules.is_empty() {
            self.warn(&["schedules"], "the plan has no schedules, so it runs nothing".to_owned());
        }
        let start = plan.start.and_then(|start| start.start(&zone));
        match plan.end.and_then(|end| end.end(&zone)) {
            Some(end) if start.is_some_and(|start| end <= start) => {
                return self.error(&["end"], "the campaign ends before it starts".to_owned());
            }
            Some(end) if end <= now => {
                return self
                    .warn(&["end"], "the campaign has ended, so the plan runs nothing".to_owned());
            }
            _ => {}
        }
        for (name, schedule) in plan.schedules.iter().filter(|(_, each)| each.when.is_none()) {
            self.check_firing(name, &Timetable::new(plan, schedule, &zone), now);
        }
    }

    /// A schedule whose times have all passed gets only a warning, so that the plan can be edited
    /// and rolled back.
    fn check_firing(&mut self, name: &Name, timetable: &Timetable<'_>, now: Timestamp) {
        let plan = self.plan;
        let at = ["schedules", name.as_str()];
        let schedule = &plan.schedules[name];
        if let Some(firing) = timetable.next_firing(now) {
            let length = timetable.slot_length(firing).unsigned_abs();
            if schedule.spread.is_some_and(|spread| spread.get() > length) {
                let message = "the spread is cut short where it would reach into the next slot";
                self.warn(&["schedules", name.as_str(), "spread"], message.to_owned());
            }
            return;
        }
        let is_finite = schedule.at.is_some() || plan.end.is_some();
        if is_finite && timetable.next_firing(Timestamp::UNIX_EPOCH).is_some() {
            return self.warn(&at, format!("schedule {name:?} has no time left to fire"));
        }
        let cause = match &schedule.window {
            Some(window) => format!(
                "none of its times falls in window {window:?}; change the times or widen the window"
            ),
            None if is_finite => "none of its times is between \"start\" and \"end\"".to_owned(),
            None => "no date matches its \"cron\"; check the day and the month".to_owned(),
        };
        self.error(&at, format!("schedule {name:?} can never fire: {cause}"));
    }

    fn find_zone(&mut self, zones: ZoneLookup<'_>) -> Option<Zone> {
        let plan = self.plan;
        let Some(name) = plan.timezone.as_deref() else {
            let is_local =
                |each: &Schedule| each.cron.is_some() || each.window.is_some() || each.at.is_some();
            if plan.schedules.values().any(is_local) || plan.start.or(plan.end).is_some() {
                self.warn(
                    &["name"],
                    "no \"timezone\" is given, so windows, dates and cron times are in UTC"
                        .to_owned(),
                );
            }
            return Some(Zone::utc());
        };
        let zone = if name == AGENT_ZONE { Some(Zone::utc()) } else { zones(name) };
        if zone.is_none() {
            self.error(&["timezone"], format!("unknown time zone {name:?}; use a name from the zone database, such as Europe/London or UTC"));
        }
        zone
    }

    fn require_defined<T>(
        &mut self,
        path: &[&str],
        kind: &str,
        name: &Name,
        defined: &BTreeMap<Name, T>,
    ) {
        if defined.contains_key(name) {
            return;
        }
        let known: Vec<&str> = defined.keys().map(Name::as_str).collect();
        let remedy = if known.is_empty() {
            format!("define it under \"{kind}s\"")
        } else {
            format!("this plan has {}", quote_all(&known))
        };
        self.error(path, format!("unknown {kind} {name:?}; {remedy}"));
    }

    fn error(&mut self, path: &[&str], message: String) {
        self.errors.push(Problem { line: self.tree.line_of(path), message });
    }

    fn warn(&mut self, path: &[&str], message: String) {
        self.warnings.push(Problem { line: self.tree.line_of(path), message });
    }
}
