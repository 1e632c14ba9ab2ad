//! Refusing a label or a group that no line has ever had. A typing mistake would otherwise give an
//! empty report, or one that pools the lines which it was meant to part.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use jiff::civil::{Date, ISOWeekDate};
use linegauge_report::{ATTRIBUTES, tier_name};
use linegauge_schemas::Name;
use linegauge_schemas::api::{LabelFilter, Selection};
use linegauge_schemas::plan::Labels;

use super::Ledgers;
use crate::fleet::{AgentCursor, LabelHistory};
use crate::plans::Catalogue;
use crate::refusal::Refusal;

const MAX_LISTED: usize = 30;

/// Groups that are no mistake even before a roster gives them values.
const STANDARD_GROUPS: [&str; 4] = ["all", "isp", "region", "technology"];

impl Ledgers {
    /// The search stops once all is found, so only a mistake has it read the whole fleet.
    pub(super) async fn require_known(&self, selection: &Selection, by: &[Name]) -> Result<()> {
        self.require_plan(selection.plan.as_ref()).await?;
        let is_label = |key: &Name| !ATTRIBUTES.contains(&key.as_str());
        let mut groups: Vec<_> = by.iter().filter(|key| is_label(key)).collect();
        groups.retain(|key| !STANDARD_GROUPS.contains(&key.as_str()));
        let catalogue = self.plans.catalogue().await?;
        let mut filters = Vec::new();
        for filter in &selection.label {
            if let Some(other) =
                selection.label.iter().find(|other| other.key == filter.key && *other != filter)
            {
                bail!(Refusal::Invalid(format!(
                    "no slot has both {filter} and {other}; give one, or group by {}",
                    filter.key
                )));
            }
            let mut values = Known::near(&filter.value);
            let mut is_known = is_possible_of_slots(filter);
            for name in names_in(&catalogue, &filter.key) {
                is_known |= name.as_str() == filter.value;
                values.add(name.as_str());
            }
            if !is_known {
                filters.push((filter, values));
            }
        }

        let mut keys = Known::default();
        let mut fleet = AgentCursor::new(&self.stores.registry);
        while !(groups.is_empty() && filters.is_empty())
            && let Some(agent) = fleet.next().await?
        {
            for labels in LabelHistory::of(&agent).labels() {
                labels.keys().for_each(|key| keys.add(key.as_str()));
                groups.retain(|key| !labels.contains_key(*key));
                filters.retain_mut(|(filter, values)| {
                    let value = value_of(&filter.key, &agent.identity.name, labels);
                    value.iter().for_each(|value| values.add(value));
                    value.as_ref() != Some(&filter.value)
                });
            }
        }

        let unknown_key = |key: &Name| {
            let labels = keys.list().unwrap_or_else(|| "none".to_owned());
            format!(
                "no line has a label {key:?}; the lines have {labels}, and every slot has {}",
                ATTRIBUTES.join(", ")
            )
        };
        let message = match (groups.first(), filters.first()) {
            (Some(key), _) => unknown_key(key),
            (None, Some((LabelFilter { key, value }, values))) => {
                match (values.list(), example_of(key)) {
                    (Some(known), _) => {
                        format!("no line has {key} {value:?}; the lines have {known}")
                    }
                    (None, Some(example)) => format!("no slot has {key} {value:?}; {example}"),
                    (None, None) => unknown_key(key),
                }
            }
            (None, None) => return Ok(()),
        };
        bail!(Refusal::Invalid(message))
    }
}

/// The names of all plans or of all schedules that there have been, if the key is one of those.
fn names_in<'a>(catalogue: &'a Catalogue, key: &Name) -> Vec<&'a Name> {
    let plans = catalogue.all().flatten().map(|revision| &revision.plan);
    match key.as_str() {
        "plan" => plans.map(|plan| &plan.name).collect(),
        "schedule" => plans.flat_map(|plan| plan.schedules.keys()).collect(),
        _ => Vec::new(),
    }
}

/// Whether a filter is of something that a slot has apart from its line and plan, and could match.
fn is_possible_of_slots(LabelFilter { key, value }: &LabelFilter) -> bool {
    let is_day = |text: &str| text.parse::<Date>().is_ok_and(|day| day.to_string() == text);
    match key.as_str() {
        "agent" | "tier" | "plan" => false,
        // Exports also have the tests on demand, whose schedules are in no plan.
        "schedule" => value.starts_with("on-demand-"),
        "hour" => (0..24).any(|hour| format!("{hour:02}") == *value),
        "day" => is_day(value),
        "week" => value.len() == 8 && format!("{value}-1").parse::<ISOWeekDate>().is_ok(),
        "month" => is_day(&format!("{value}-01")),
        "quarter" => value.split_once("-Q").is_some_and(|(year, quarter)| {
            is_day(&format!("{year}-01-01")) && matches!(quarter, "1" | "2" | "3" | "4")
        }),
        _ => false,
    }
}

fn value_of(key: &Name, agent: &Name, labels: &Labels) -> Option<String> {
    labels.get(key).cloned().or_else(|| match key.as_str() {
        "agent" => Some(agent.to_string()),
        "tier" => tier_name(labels),
        _ => None,
    })
}

fn example_of(key: &Name) -> Option<&'static str> {
    Some(match key.as_str() {
        "agent" => "no agent has joined",
        "tier" => "no line has a tier",
        "plan" | "schedule" => "no plan has one",
        "hour" => "write it like 07",
        "day" => "write it like 2027-03-01",
        "week" => "write it like 2027-W09",
        "month" => "write it like 2027-03",
        "quarter" => "write it like 2027-Q1",
        _ => return None,
    })
}

/// The first few of some words, with any that differs only in case from the one that was sought.
#[derive(Default)]
struct Known {
    sought: String,
    words: BTreeSet<(bool, String)>,
    has_more: bool,
}

impl Known {
    fn near(sought: &str) -> Self {
        Self { sought: sought.to_lowercase(), ..Self::default() }
    }

    fn add(&mut self, word: &str) {
        self.words.insert((word.to_lowercase() != self.sought, word.to_owned()));
        if self.words.len() > MAX_LISTED {
            self.words.pop_last();
            self.has_more = true;
        }
    }

    fn list(&self) -> Option<String> {
        let quoted: Vec<_> = self.words.iter().map(|(_, word)| format!("{word:?}")).collect();
        let more = if self.has_more { " and more" } else { "" };
        (!quoted.is_empty()).then(|| quoted.join(", ") + more)
    }
}
