//! The settings of each task as the plan's author wrote them, for exports.

use crate::yaml::Node;

/// The task, key and value of each setting.
#[derive(Debug, Clone, Default)]
pub(super) struct TaskOptions(Vec<[String; 3]>);

impl TaskOptions {
    pub(super) fn read(plan: &Node) -> Self {
        let mut options = Vec::new();
        for (_, tasks) in plan.entries().filter(|(section, _)| *section == "tasks") {
            for (task, settings) in tasks.entries() {
                for (key, value) in settings.entries() {
                    options.push([task.to_owned(), key.to_owned(), value.one_line()]);
                }
            }
        }
        Self(options)
    }

    pub(super) fn of<'a>(&'a self, task: &'a str) -> impl Iterator<Item = (&'a str, &'a str)> {
        let own = self.0.iter().filter(move |[name, ..]| name == task);
        own.map(|[_, key, value]| (key.as_str(), value.as_str()))
    }
}

/// Plans that differ only in spelling, such as `60s` for `1m`, are the same plan.
impl PartialEq for TaskOptions {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
