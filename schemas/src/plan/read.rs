//! The two ways to read a plan: strictly from its author, and tolerantly from a controller.

use jiff::Timestamp;

use super::check::Checker;
use super::options::TaskOptions;
use super::{Budget, Plan, Problem, Problems, Schedule, Task, Timeouts};
use crate::calendar::Zone;
use crate::methods::Method;
use crate::yaml::{self, Node};
use crate::{Name, text};

/// The size of the largest plan file.
pub const MAX_PLAN_BYTES: usize = yaml::MAX_BYTES;

/// Finds a time zone's rules by name.
pub type ZoneLookup<'a> = &'a dyn Fn(&str) -> Option<Zone>;

/// A plan in which no mistake was found.
#[derive(Debug, Clone)]
pub struct CheckedPlan {
    /// The plan.
    pub plan: Plan,
    /// Its text in UTF-8, which is what the controller keeps and agents pull.
    pub source: String,
    /// Warnings about settings that are valid, but probably not intended.
    pub warnings: Vec<Problem>,
}

impl Plan {
    /// Reads a file as its author saved it, and checks it. Schedules must fire after `now`.
    pub fn check(
        file: &[u8],
        zones: ZoneLookup<'_>,
        now: Timestamp,
    ) -> Result<CheckedPlan, Problems> {
        let too_large = || {
            Problems::one(
                1,
                format!(
                    "the file is larger than {} KiB; split it into several plans",
                    MAX_PLAN_BYTES / 1024
                ),
            )
        };
        let source = text::decode(file);
        if file.len().max(source.len()) > MAX_PLAN_BYTES {
            return Err(too_large());
        }
        let tree = parse(&source)?;
        let plan = Plan { task_options: TaskOptions::read(&tree), ..tree.decode()? };
        let mut checker = Checker::new(&plan, &tree);
        checker.check_structure();
        checker.check_calendar(zones, now);
        let warnings = checker.finish()?;
        Ok(CheckedPlan { plan, source, warnings })
    }

    /// Reads a plan that was checked when it was applied, perhaps by a newer release.
    ///
    /// No test may run with a setting ignored, yet each slot should get its record. So a task
    /// that cannot be read in full becomes [`Task::Unreadable`], and a schedule keeps only its
    /// timing and is marked `unreadable`, as all are if the plan has an unknown key of its own.
    /// A schedule whose timing cannot be read is left out.
    pub fn read_applied(source: &str) -> Result<Plan, Problems> {
        let mut tree = parse(source)?;
        let task_options = TaskOptions::read(&tree);
        let mut tasks = Vec::new();
        let mut schedules = Vec::new();
        let has_unknown_keys = tree.retain(|key, section| {
            match key {
                "tasks" => tasks = take_unreadable_tasks(section),
                "schedules" => schedules = reduce_unreadable_schedules(section),
                "budget" => return section.decode::<Budget>().is_ok(),
                "controller" => return section.decode::<Timeouts>().is_ok(),
                _ => {
                    return matches!(
                        key,
                        "version"
                            | "name"
                            | "agents"
                            | "timezone"
                            | "start"
                            | "end"
                            | "peers"
                            | "windows"
                    );
                }
            }
            true
        });
        let mut plan = Plan { task_options, ..tree.decode()? };
        plan.tasks.extend(tasks);
        plan.has_unknown_keys = has_unknown_keys;
        for (name, schedule) in &mut plan.schedules {
            schedule.unreadable = has_unknown_keys || schedules.contains(name);
        }
        let mut checker = Checker::new(&plan, &tree);
        checker.check_structure();
        checker.finish()?;
        Ok(plan)
    }
}

fn take_unreadable_tasks(section: &mut Node) -> Vec<(Name, Task)> {
    let mut unreadable = Vec::new();
    section.retain(|name, node| {
        let readable = node.decode::<Task>().is_ok_and(|task| task.validate().is_ok());
        if !readable {
            let method = Method::from(node.text_of("method").unwrap_or_default().to_lowercase());
            unreadable.extend(name.parse().map(|name| (name, Task::Unreadable(method))));
        }
        readable
    });
    unreadable
}

fn reduce_unreadable_schedules(section: &mut Node) -> Vec<Name> {
    let mut reduced = Vec::new();
    section.retain(|name, node| {
        if node.decode::<Schedule>().is_ok() {
            return true;
        }
        node.retain(|key, _| {
            matches!(key, "every" | "cron" | "at" | "when" | "window" | "spread" | "run")
        });
        reduced.extend(name.parse::<Name>());
        node.decode::<Schedule>().is_ok_and(|schedule| !schedule.timings().is_empty())
    });
    reduced
}

/// Looks at the version first, since a later format would fail in more confusing ways.
fn parse(source: &str) -> Result<Node, Problems> {
    let tree = Node::parse(source)?;
    match tree.text_of("version") {
        Some(version) if version != "1" => Err(Problems::one(
            tree.line_of(&["version"]),
            format!(
                "plan version {version:?} is not known to this release; write \"version: 1\" or upgrade"
            ),
        )),
        _ => Ok(tree),
    }
}
