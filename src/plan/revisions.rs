//! Finding a plan's revisions, and comparing them.

use std::path::Path;

use anyhow::Result;
use clap::Args;
use jiff::Timestamp;
use linegauge_client::Client;
use linegauge_controller::find_zone;
use linegauge_schemas::Name;
use linegauge_schemas::api::PlanRevision;
use linegauge_terminal::{bad_input, check_plan, print_json, print_line};
use serde_json::json;
use similar::TextDiff;

/// One plan's revisions, oldest first.
pub(super) struct History(Vec<PlanRevision>);

impl History {
    pub(super) async fn of(plan: &Name, client: &Client) -> Result<Self> {
        Ok(Self(client.plans().await?.into_iter().filter(|each| each.plan == *plan).collect()))
    }

    /// A revision, or the newest.
    pub(super) fn find(&self, revision: Option<u32>) -> Result<&PlanRevision> {
        let found =
            self.0.iter().rfind(|each| revision.is_none_or(|revision| revision == each.revision));
        found.ok_or_else(|| {
            bad_input("there is no such plan or revision; `linegauge plan list` shows them")
        })
    }

    /// The latest fully rolled-out revision whose text differs from the newest.
    fn previous(&self) -> Result<&PlanRevision> {
        let newest = self.find(None)?;
        let found = self.0.iter().rfind(|each| each.rollout.is_none() && each.yaml != newest.yaml);
        found.ok_or_else(|| {
            bad_input(format!("plan {} has had no other text for every agent", newest.plan))
        })
    }

    /// The latest fully rolled-out revision from before the newest text was first applied. So a
    /// second rollback does not undo the first.
    pub(super) fn fallback(&self) -> Result<&PlanRevision> {
        let newest = self.find(None)?;
        let earlier = self.0.iter().take_while(|each| each.yaml != newest.yaml);
        earlier.filter(|each| each.rollout.is_none()).last().ok_or_else(|| {
bad_input(format!("plan {} had no other text for every agent before this one; name a revision with --to", newest.plan))
})
    }
}

#[derive(Args)]
pub(crate) struct Diff {
    /// A plan's file, or the name of a plan that has been applied.
    #[arg(value_name = "FILE|PLAN")]
    subject: String,
    /// The older revision. Default: for a file, the newest revision; for a plan's name, the latest
    /// different text that was rolled out to every agent.
    #[arg(long, value_name = "REVISION")]
    from: Option<u32>,
    /// The newer revision of a named plan. Default: the newest.
    #[arg(long, value_name = "REVISION")]
    to: Option<u32>,
}

impl Diff {
    pub(super) async fn run(self, client: &Client, json: bool) -> Result<()> {
        let titled = |each: &PlanRevision| {
            (format!("{} revision {}", each.plan, each.revision), each.yaml.clone())
        };
        let file = Path::new(&self.subject);
        let (old, new) = match self.subject.parse::<Name>() {
            Ok(plan) if self.to.is_some() || !file.is_file() => {
                let history = History::of(&plan, client).await?;
                let old = if self.from.is_some() {
                    history.find(self.from)?
                } else {
                    history.previous()?
                };
                (titled(old), titled(history.find(self.to)?))
            }
            _ if self.to.is_some() => {
                return Err(bad_input("--to goes with a plan's name, not a file"));
            }
            _ => {
                let checked = check_plan(file, &find_zone, Timestamp::now())?;
                let history = History::of(&checked.plan.name, client).await?;
                let is_new = history.0.is_empty() && self.from.is_none();
                let old = if is_new {
                    ("nothing".to_owned(), String::new())
                } else {
                    titled(history.find(self.from)?)
                };
                (old, (self.subject, checked.source))
            }
        };
        // Ignore the difference between CRLF and LF line endings.
        let [before, after] = [&old.1, &new.1]
            .map(|text| text.lines().flat_map(|line| [line, "\n"]).collect::<String>());
        let diff =
            TextDiff::from_lines(&before, &after).unified_diff().header(&old.0, &new.0).to_string();
        match (json, diff.trim_end_matches('\n')) {
            (true, _) => print_json(&json!({ "from": old.0, "to": new.0, "diff": diff })),
            (false, "") => print_line(format_args!("{} is the same as {}.", new.0, old.0)),
            (false, diff) => print_line(diff),
        }
    }
}
