//! Rosters as regulators keep them: the flags that read them, and what an import says of their rows.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::convert::Infallible;

use linegauge_report::roster::{Import, Known, RosterFile, RosterStore, overlay};
use linegauge_schemas::Name;
use linegauge_schemas::api::{RosterHistory, RosterImported, RosterNote, RosterQuery};

use super::*;

/// A controller that no agent has joined.
#[derive(Default)]
struct Store(RefCell<BTreeMap<Name, Labels>>);

impl RosterStore for Store {
    type Error = Infallible;

    fn joined(&self, _: Option<&Name>) -> Result<Vec<Name>, Infallible> {
        Ok(Vec::new())
    }

    fn known(&self, _: &[&Name]) -> Result<BTreeMap<Name, Known>, Infallible> {
        Ok(BTreeMap::new())
    }

    fn put(&self, histories: &[(RosterHistory, bool)]) -> Result<(), Infallible> {
        for (RosterHistory { agent, facts }, _) in histories {
            overlay(self.0.borrow_mut().entry(agent.clone()).or_default(), facts, START);
        }
        Ok(())
    }
}

/// The answer, and each agent's labels.
fn import(file: &str, options: Value) -> Result<(RosterImported, Value), String> {
    let options: RosterQuery = serde_json::from_value(options).unwrap();
    let file =
        RosterFile::read(file.as_bytes(), &options, &zone).map_err(|all| all.in_file("f"))?;
    let store = Store::default();
    let Ok(outcome) = Import { file: &file, replace: false, zones: &zone, now: START }.run(&store);
    Ok((outcome.map_err(|all| all.in_file("f"))?, json!(store.0.into_inner())))
}

fn causes(notes: &[RosterNote]) -> Vec<String> {
    notes.iter().map(|note| format!("{:?} {}", note.rows, note.cause)).collect()
}

#[test]
fn ranges_and_placeholders_are_reported_and_left_empty() {
    let file = "Unit ID,ISP,Download,Upload\n1,A,[2.5 - 4.0],[0.512]\n2,A,REMOVE,0\n3,A,#N/A,1.0E+01\n\
                4,A,10 to 20,900 kbit/s\n";
    let (imported, labels) = import(file, json!({ "unit": "Mbit/s" })).unwrap();
    assert_eq!(
        labels,
        json!({
            "1": { "isp": "A", "tier-up": "512 kbit/s" },
            "2": { "isp": "A" },
            "3": { "isp": "A", "tier-up": "10 Mbit/s" },
            "4": { "isp": "A", "tier-up": "900 kbit/s" },
        })
    );
    assert_eq!(
        causes(&imported.warnings),
        [
            "[2, 5] column \"Download\": the value is a range, so tier-down is left empty",
            "[3, 4] column \"Download\": the value is a placeholder, so tier-down is left empty",
            "[3] column \"Upload\": the value is a placeholder, so tier-up is left empty",
        ]
    );
    assert!(import(file, json!({ "unit": "MB/s" })).unwrap_err().contains("--unit \"MB/s\""));
}

#[test]
fn a_zone_comes_from_both_offsets_or_not_at_all() {
    let file = "agent,timezone_offset,timezone_offset_dst\na,-6 hr,-5 hr\nb,-7,-7\nc,-5 hr,-5 hr\n\
                d,UTC+09:30,10.5\ne,-4,-3\nf,-5,\ng,-5,-7\n";
    let (imported, labels) = import(file, json!({})).unwrap();
    assert_eq!(
        json!(["a", "b", "c", "d", "e", "f", "g"].map(|agent| &labels[agent]["timezone"])),
        json!([
            "America/Chicago",
            "America/Phoenix",
            "Etc/GMT+5",
            "Australia/Adelaide",
            null,
            null,
            null
        ])
    );
    assert_eq!(causes(&imported.warnings), ["[6, 7, 8] offsets give no zone"]);
    let noon = "2026-07-01T12:00Z".parse().unwrap();
    assert_eq!(zone("Etc/GMT+5").unwrap().clock(noon).hour(), 7);
}

#[test]
fn columns_mean_what_the_operator_says_and_a_missed_tier_is_pointed_out() {
    let file = "#,Line,Package speed (kbit/s),Owner\n1,a,8000,Ann\n";
    let with = |columns: &[&str]| import(file, json!({ "column": columns }));
    let (imported, _) = with(&["line=agent", "#=ignore"]).unwrap();
    assert!(imported.warnings[0].message.ends_with("--column \"Package speed (kbit/s)=down\""));

    let all = ["line=agent", "#=ignore", "Owner=ignore", "Package speed (kbit/s)=down"];
    let (imported, labels) = with(&all).unwrap();
    assert_eq!(labels, json!({ "a": { "tier-down": "8 Mbit/s" } }));
    assert_eq!(imported.warnings, []);
    assert!(with(&["Line=agent", "Sped=down"]).unwrap_err().contains("names \"Sped\", but"));
    assert!(with(&["Line"]).unwrap_err().contains("--column \"Line\" is not like"));
}

#[test]
fn a_total_is_no_agent_and_two_spellings_do_not_pass_in_silence() {
    let file = "agent,isp\na,Acme\nb,ACME\ntotal-1,Total\nAcme Total,2\nTotal,3\n";
    let (imported, labels) = import(file, json!({})).unwrap();
    assert_eq!(labels.as_object().unwrap().keys().collect::<Vec<_>>(), ["a", "b", "total-1"]);
    assert_eq!(
        causes(&imported.warnings),
        ["[3] isp has two spellings", "[5, 6] the row is a total"]
    );

    let (imported, _) = import("agent,isp\n447.0,Acme\nb,Acme.\nc,Ａｃｍｅ\n", json!({})).unwrap();
    assert_eq!(
        causes(&imported.warnings),
        [
            "[2] column \"agent\": the value ends in .0, and is stored so",
            "[3, 4] isp has two spellings"
        ]
    );
    assert!(import("agent,isp\n447.0,A\n447,A\n", json!({})).unwrap_err().contains("is spelt"));

    // Whichever row ends a page, the two spellings meet.
    for others in 2497..2501 {
        let rows: String = (0..others).map(|line| format!("a{line},A\n")).collect();
        let file = format!("agent,isp\nkitchen,A\nKITCHEN,B\n{rows}");
        let refusal = import(&file, json!({})).unwrap_err();
        assert!(refusal.starts_with("f:2: \"kitchen\" is spelt \"KITCHEN\" in row 3"), "{refusal}");
    }
}

#[test]
fn bad_rows_are_summed_up_by_cause_and_skipped_with_their_agents() {
    let file = "agent,down (Mbit/s),from\na,10,2026-01-01\nb,10,2026-01-01\nb,fast,2026-02-01\n\
                c,slow,2026-01-01\nd,10,soon\ne,10,2026-01-01\ne,20,2026-01-01\n";
    assert_eq!(
        import(file, json!({})).unwrap_err(),
        "f:4: column \"down (Mbit/s)\": \"fast\" is not a rate; write it like 100 Mbit/s (1 more row like it: 5)\n\
         f:6: column \"from\": \"soon\" is not a date; write it like 2026-03-01"
    );
    let (imported, labels) = import(file, json!({ "skip_bad_rows": true })).unwrap();
    assert_eq!(labels, json!({ "a": { "tier-down": "10 Mbit/s" } }));
    assert_eq!((imported.rows, imported.agents, imported.not_joined.len()), (1, 1, 1));
    assert_eq!(
        causes(&imported.skipped),
        [
            "[3, 7] another row of the same agent is bad",
            "[4, 5] column \"down (Mbit/s)\": the value is not a rate",
            "[6] column \"from\": the value is not a date",
            "[8] two rows differ from the same date",
        ]
    );
    let all_bad = import("agent,down\na,10\n", json!({ "skip_bad_rows": true }));
    assert!(all_bad.unwrap_err().contains("--unit"));
}
