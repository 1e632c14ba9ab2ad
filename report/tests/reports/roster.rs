//! Rosters as spreadsheets save them, and the histories that they give.

use std::collections::BTreeMap;

use linegauge_report::roster::{Known, Roster, RosterFile, changes, overlay, read};
use linegauge_schemas::api::{DateOrder, RosterFact, RosterQuery};
use linegauge_schemas::plan::Problems;

use super::*;

fn roster(file: impl AsRef<[u8]>) -> Result<Roster, Problems> {
    read(file.as_ref(), &RosterQuery::default(), &zone)
}

const PLAIN: &str = "agent,isp,down (Mbit/s),location-id,from\n007,Télé,2.5,0012,2026-03-21\n";

#[test]
fn every_way_of_saving_a_sheet_reads_the_same() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let mut files = vec![
        utf16(&format!("\u{feff}{}", PLAIN.replace(',', "\t").replace('\n', "\r\n"))),
        encoding_rs::WINDOWS_1252.encode(PLAIN).0.into_owned(),
    ];
    files.extend([
        format!("\u{feff}{}", PLAIN.replace('\n', "\r")),
        "sep=;\nPanel 2026;;;;\n;;;;\nAGENT;Provider;Download speed (MBPS);Location ID;Valid from\n\n007;Télé;2,5;0012;21.03.2026\n;;;;\n".into(),
        "Agent ID, ISP , Down ,location_id,Start Date,\n=\"007\", \"Télé\",2500 kbit/s,'0012,3/21/26,\n".into(),
        "Agent,ISP,Max Advertised Download Speed in Mbps,LocationId,Effective From Date,Valid to\n007,Télé,2.5,0012,2026-03-21\n".into(),
        "agent,isp,DownlinkMbps,location-id,StartDate\n007,Télé,2.5,0012,2026-03-21".into(),
        "agent,isp,down（Mbit/s）,location-id,from\n007,Télé,2.5,0012,2026-03-21".into(),
        "agent,isp,down (Mbit/s),location-id,from\n007\0,Te\u{301}le\u{301}\0,2.500E+00,\u{200E}0012,2026-03-21".into(),
        "agent,isp,down,location-id,from\n007,Télé,25e-1 Mbit/s,0012,2026-03-21".into(),
    ].map(String::into_bytes));
    let dates =
        ["21/03/2026", "21-Mar-26", "\"March 21st, 2026\"", "2026/3/21 0:00", "20260321", "46102"];
    files.extend(dates.map(|date| PLAIN.replace("2026-03-21", date).into_bytes()));

    let meaning = |file: &[u8]| {
        let row = roster(file)
            .unwrap_or_else(|problems| panic!("{problems} in {}", String::from_utf8_lossy(file)))
            .rows
            .remove(0);
        (row.agent, row.labels, row.from.unwrap().start(&Zone::utc()))
    };
    let expected = meaning(PLAIN.as_bytes());
    assert_eq!(
        json!(expected),
        json!(["007", { "isp": "Télé", "location-id": "0012", "tier-down": "2.5 Mbit/s" }, "2026-03-21T00:00:00Z"])
    );
    files.iter().for_each(|file| assert_eq!(meaning(file), expected));
}

#[test]
fn what_could_be_misread_is_refused_with_its_row_and_its_cause() {
    for (file, row, cause) in [
        ("agent,down\n\na,100\n", 3, "no unit; give --unit Mbit/s"),
        ("agent,down (Mbit/s)\na,\"1,000\"\n", 2, "--decimal"),
        ("agent,down (Mbit/s)\na,2,5\n", 2, "under no header"),
        ("agent,down (MB/s)\na,10\n", 2, "MB/s"),
        ("Title\nagent,isp,from\na,x,01/03/2026\n", 3, "--dates"),
        ("agent,isp,from\na,x,2026-02-30\n", 2, "not a date"),
        ("agent,location-id\na,1.23457E+11\n", 2, "rounded"),
        ("agent,timezone\na,EST\n", 2, "time zone"),
        ("agent,isp\na,\"x\nb,y\nc,z\n", 2, "quote"),
        ("agent,isp\n,x\n", 2, "no agent"),
        ("agent,isp,region\na,Ac", 2, "cut short"),
        ("agent,isp,from\na,x,26-03-01\n", 2, "year first"),
        ("agent,isp,provider\na,x,y\n", 1, "both give isp"),
        ("name,isp\na,x\n", 1, "--column HEADER=agent"),
        ("agent,isp\na,Ac\0me\n", 2, "control character"),
        ("agent,down (Mbit/s)\na,-5\n", 2, "not a rate"),
        ("PK\x03\x04", 1, "save it as CSV"),
    ] {
        let Problems(problems) = roster(file).unwrap_err();
        assert!(
            problems.len() == 1 && problems[0].line == row && problems[0].message.contains(cause),
            "{file:?}: {problems:?}"
        );
    }
}

#[test]
fn the_order_of_dates_comes_from_the_rest_of_the_file_or_from_the_operator() {
    let first = |file: &str, dates| {
        let roster =
            read(file.as_bytes(), &RosterQuery { dates, ..RosterQuery::default() }, &zone).unwrap();
        roster.rows[0].from.unwrap().start(&Zone::utc()).unwrap().strftime("%-d %b").to_string()
    };
    let file = "agent,isp,from\na,x,01/03/2026\n";
    assert_eq!(first(&format!("{file}b,x,13/03/2026\n"), None), "1 Mar");
    assert_eq!(first(&format!("{file}b,x,03/13/2026\n"), None), "3 Jan");
    assert_eq!(first(file, Some(DateOrder::Dmy)), "1 Mar");
}

/// Agent 007's history after a file, imported on 1 June.
fn import(before: &[RosterFact], file: &str, replace: bool) -> Result<Vec<RosterFact>, Problems> {
    let known = Known { labels: Some(Labels::new()), facts: before.to_vec() };
    let fleet = BTreeMap::from([("007".parse().unwrap(), known)]);
    let now = "2026-06-01T00:00Z".parse().unwrap();
    let mut changed = changes(&roster(file)?, &fleet, replace, &zone, now)?;
    Ok(changed.pop().map_or(before.to_vec(), |history| history.facts))
}

fn isp_at(facts: &[RosterFact], time: &str) -> String {
    let mut labels = Labels::new();
    overlay(&mut labels, facts, format!("2026-{time}Z").parse().unwrap());
    labels.remove("isp").unwrap_or_default()
}

#[test]
fn a_change_holds_from_the_lines_own_midnight_and_leaves_the_past_alone() {
    let first = import(&[], "agent,isp,timezone\n007,A,America/New_York\n", false).unwrap();
    let file = "agent,isp,from,until\n007,B,2026-03-02,2026-03-03\n";
    let second = import(&first, file, false).unwrap();
    let times = ["03-02T04:59", "03-02T05:00", "03-04T04:59", "03-04T05:00"];
    assert_eq!(times.map(|time| isp_at(&second, time)), ["A", "B", "B", "A"]);
    assert_eq!(import(&second, file, false).unwrap(), second);

    let undated = import(&first, "agent,isp\n007,C\n", false).unwrap();
    assert_eq!(["05-31T00:00", "06-01T00:00"].map(|time| isp_at(&undated, time)), ["A", "C"]);
}

#[test]
fn history_is_rewritten_only_on_request() {
    let first = import(&[], "agent,isp,from\n007,A,2026-03-02\n", false).unwrap();
    let correction = "agent,isp,from\n007,B,2026-03-02\n";
    assert!(import(&first, correction, false).unwrap_err().to_string().contains("--replace"));
    assert_eq!(isp_at(&import(&first, correction, true).unwrap(), "04-01T00:00"), "B");
}

#[test]
fn an_emptied_cell_takes_a_label_back_only_with_replace() {
    let first = import(&[], "agent,isp,region\n007,A,north\n", false).unwrap();
    let after = |file, replace| isp_at(&import(&first, file, replace).unwrap(), "04-01T00:00");
    let emptied = "agent,isp,region\n007,,north\n";
    let left_out = "agent,region\n007,north\n";
    assert_eq!(
        [after(emptied, false), after(emptied, true), after(left_out, true)],
        ["A", "", "A"]
    );
}

#[test]
fn a_name_that_has_lost_its_leading_zeros_is_noticed() {
    assert!(
        import(&[], "agent,isp\n7,A\n", false).unwrap_err().to_string().contains("leading zeros")
    );
}

#[test]
fn an_end_can_be_given_later_moved_and_taken_away() {
    let mut facts = import(&[], "agent,isp,from\n007,A,2026-01-01\n", false).unwrap();
    for (dates, expected) in [
        (",2026-06-30", ["A", "", ""]),
        ("2026-01-01,2026-09-30", ["A", "A", ""]),
        ("2026-01-01,", ["A"; 3]),
    ] {
        facts = import(&facts, &format!("agent,isp,from,until\n007,A,{dates}\n"), false).unwrap();
        assert_eq!(
            ["05-01T00:00", "08-01T00:00", "11-01T00:00"].map(|time| isp_at(&facts, time)),
            expected
        );
    }
}

#[test]
fn a_date_that_is_corrected_takes_back_the_label_that_the_agent_was_given() {
    let wrong = import(&[], "agent,isp,from\n007,A,2026-01-01\n", false).unwrap();
    let right = import(&wrong, "agent,isp,from\n007,A,2027-01-01\n", true).unwrap();
    let mut labels = Labels::from([("isp".parse().unwrap(), "A".to_owned())]);
    overlay(&mut labels, &right, START);
    assert!(labels.is_empty());
}

#[test]
fn parts_keep_an_agents_rows_together_with_their_numbers_and_meanings() {
    // Only the last row shows the order of dates and the decimal mark.
    let gap = "\n".repeat(700_000);
    let file = format!(
        "Title\nagent;down (Mbit/s);from\nb;1,500;01/03/2026\n{gap};\na;2;02/03/2026\n{gap}b;3;04/03/2026\nc;2,5;21/03/2026"
    );
    let whole = RosterFile::read(file.as_bytes(), &RosterQuery::default(), &zone).unwrap();
    let options = whole.options_of_parts(&RosterQuery::default());
    let parts: Vec<_> =
        whole.parts(1).map(|part| read(&part, &options, &zone).unwrap().rows).collect();
    let numbers: Vec<Vec<_>> =
        parts.iter().map(|rows| rows.iter().map(|row| row.number).collect()).collect();
    assert_eq!(numbers, [vec![700_005], vec![3, 1_400_006], vec![1_400_007]]);
    let mut rows = parts.concat();
    rows.sort_by_key(|row| row.number);
    assert_eq!(rows, roster(file).unwrap().rows);
}

#[test]
fn what_would_fill_the_memory_is_refused_by_its_limit() {
    let headers: String = (0..1000).map(|column| format!(",c{column}")).collect();
    for (file, expected) in [
        (format!("agent,isp\na,b{}\n", ",".repeat(3 << 20)), "over 1 MiB"),
        (format!("agent,isp\n{}", "a,b\n".repeat(50_001)), "more than 50000 rows"),
        (format!("agent{headers}\na\n"), "more than 1000 columns"),
        (
            format!("agent,isp\n{}", "?,b\n".repeat(100)),
            "(99 more rows like it: 3, 4, 5, 6, 7, ...)",
        ),
    ] {
        let problems = roster(file).unwrap_err().to_string();
        assert!(problems.contains(expected), "{problems}");
    }
}
