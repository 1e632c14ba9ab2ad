//! Temporary rows, and lines that leave.

use std::collections::BTreeMap;

use linegauge_report::roster::{Known, changes, has_left, overlay, read};
use linegauge_schemas::api::{RosterFact, RosterQuery};

use super::*;

/// The history after some files, the last of which must change nothing if it is imported again.
fn history(files: &[&str]) -> Vec<RosterFact> {
    let import = |facts: &[RosterFact], rows: &str| {
        let file = format!("agent,isp,down (Mbit/s),from,until\n{}\n", rows.replace(' ', "\n"));
        let roster = read(file.as_bytes(), &RosterQuery::default(), &zone).unwrap();
        let known = Known { labels: Some(Labels::new()), facts: facts.to_vec() };
        let fleet = BTreeMap::from([("k".parse().unwrap(), known)]);
        let now = "2026-05-01T00:00Z".parse().unwrap();
        let mut changed = changes(&roster, &fleet, false, &zone, now).unwrap();
        changed.pop().map_or(facts.to_vec(), |history| history.facts)
    };
    let facts = files.iter().fold(Vec::new(), |facts, rows| import(&facts, rows));
    assert_eq!(import(&facts, files[files.len() - 1]), facts, "{files:?}");
    facts
}

/// The tier in the middle of each month from January to June.
#[track_caller]
fn check(files: &[&str], expected: &str) {
    let facts = history(files);
    let tier = |month| {
        let time = format!("2026-0{month}-15T00:00Z").parse().unwrap();
        let mut labels = Labels::new();
        overlay(&mut labels, &facts, time);
        assert_eq!(labels.contains_key("isp"), !has_left(&facts, time), "{files:?}");
        match labels.get("tier-down") {
            Some(rate) => rate.replace(" Mbit/s", ""),
            None => if has_left(&facts, time) { "left" } else { "none" }.to_owned(),
        }
    };
    assert_eq!((1..=6).map(tier).collect::<Vec<_>>().join(" "), expected, "{files:?}");
}

const OPEN: &str = "k,Acme,100,2026-01-01,";
const MARCH: &str = "k,Acme,500,2026-03-01,2026-03-31";

#[test]
fn the_earlier_values_hold_again_after_a_temporary_row() {
    let expected = "100 100 500 100 100 100";
    check(&[&format!("{OPEN} {MARCH}")], expected);
    check(&[&format!("{MARCH} {OPEN}")], expected);
    check(&[OPEN, MARCH], expected);
    check(&["k,Acme,100,,", MARCH], expected);
    check(&[OPEN, "k,,500,2026-03-01,2026-03-31"], expected);
    check(&[OPEN, MARCH, OPEN], expected);
    check(&[OPEN, &format!("{MARCH} k,Acme,50,2026-05-01,2026-05-31")], "100 100 500 100 50 100");
    check(
        &[&format!("{OPEN} k,Acme,200,2026-02-01,2026-04-30 {MARCH}")],
        "100 200 500 200 100 100",
    );
}

#[test]
fn a_temporary_row_can_be_lengthened_and_does_not_outlast_the_line() {
    check(&[OPEN, MARCH, "k,Acme,500,2026-03-01,2026-04-30"], "100 100 500 500 100 100");
    let until_may = "k,Acme,100,2026-01-01,2026-05-31";
    check(&[until_may, MARCH], "100 100 500 100 100 left");
    check(&[&format!("{until_may} {MARCH}")], "100 100 500 100 100 left");
    check(&[&format!("k,Acme,100,2026-01-01,2026-02-28 {MARCH}")], "100 100 500 left left left");
    check(&[OPEN, MARCH, "k,,,,2026-03-20"], "100 100 500 left left left");
}

#[test]
fn an_end_that_is_given_later_takes_the_line_out_of_the_panel() {
    let expected = "100 100 100 left left left";
    for end in ["k,Acme,100,2026-01-01,2026-03-31", "k,Acme,100,,2026-03-31", "k,,,,2026-03-31"] {
        check(&[OPEN, end], expected);
        check(&["k,Acme,100,,", end], expected);
        check(&[&format!("{OPEN} {end}")], expected);
    }
    check(&[OPEN, "k,Acme,500,2026-03-01,", MARCH], "100 100 500 left left left");
    check(&[OPEN, "k,,,,2026-03-31", "k,,,,2026-04-30"], "100 100 100 100 left left");
    check(&[OPEN, "k,,,,2026-03-31", "k,Bolt,50,2026-06-01,"], "100 100 100 left left 50");
}

#[test]
fn a_range_or_a_placeholder_ends_the_tier_before_it() {
    check(&[&format!("{OPEN} k,Acme,[1.1-3.0],2026-03-01,")], "100 100 none none none none");
    check(&[OPEN, "k,Acme,#N/A,2026-03-01,2026-03-31"], "100 100 none 100 100 100");
    check(&[OPEN, "k,Acme,REMOVE,,"], "100 100 100 100 none none");
}

#[test]
fn a_line_with_no_isp_leaves_with_its_location_and_not_with_an_offer() {
    let has_left_after = |label: &str| {
        let fact = |from: Option<&str>, value: Option<&str>| -> RosterFact {
            serde_json::from_value(json!({ "label": label, "from": from, "value": value })).unwrap()
        };
        let facts = [fact(None, Some("1")), fact(Some("2026-04-01T00:00:00Z"), None)];
        has_left(&facts, "2026-05-01T00:00Z".parse().unwrap())
    };
    assert_eq!(["location-id", "offer"].map(has_left_after), [true, false]);
}
