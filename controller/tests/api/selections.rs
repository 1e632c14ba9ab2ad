//! Which lines and slots a report or an export is of.

use linegauge_report::Report;

use super::*;

async fn report(fixture: &Fixture, selection: &Selection, by: &[&str]) -> Result<Report, String> {
    let by = by.iter().map(|key| name(key)).collect();
    let query = ReportQuery { by, ..ReportQuery::default() };
    let file =
        fixture.operator.report(selection, &query).await.map_err(|error| error.to_string())?;
    Ok(serde_json::from_slice(&file).unwrap())
}

const JSONL: ExportQuery =
    ExportQuery { format: ExportFormat::Jsonl, method: None, pseudonymous: false };

pub(crate) async fn a_mistyped_label_or_group_is_refused_with_the_known_ones() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    fixture.join("a", "no").await;
    let file = "agent,isp,down,from\na,Bolt,5 Mbit/s,2020-01-01\na,Cablo,5 Mbit/s,2021-01-01\n";
    fixture.import(file).await.unwrap();
    let with = |labels: &str| Selection {
        label: labels.split(' ').map(|label| label.parse().unwrap()).collect(),
        ..Selection::default()
    };
    for (labels, expected) in [
        ("isp=cablo", "no line has isp \"cablo\"; the lines have \"Cablo\", \"Bolt\""),
        ("ips=Cablo", "no line has a label \"ips\"; the lines have \"country\", \"isp\""),
        ("tier=50", "the lines have \"5\""),
        ("hour=7", "write it like 07"),
        ("quarter=2026Q1", "write it like 2027-Q1"),
        ("plan=pannel", "the lines have \"panel\""),
        ("schedule=z", "the lines have \"s\""),
        ("isp=Bolt isp=Cablo", "group by isp"),
    ] {
        let refusal = report(&fixture, &with(labels), &[]).await.unwrap_err();
        assert!(refusal.contains(expected), "{refusal}");
        assert_eq!(status(fixture.operator.export(&with(labels), &JSONL).await), 422);
    }
    let refusal = report(&fixture, &Selection::default(), &["ISP"]).await.unwrap_err();
    assert!(refusal.contains("no line has a label \"ISP\"; the lines have"), "{refusal}");

    let sound = with(
        "isp=Bolt tier=5 agent=a plan=panel schedule=s hour=07 week=2026-W09 month=2026-03 quarter=2026-Q1",
    );
    report(&fixture, &sound, &["country", "day"]).await.unwrap();
}

pub(crate) async fn a_report_claims_no_time_to_come_and_says_what_it_covers() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let records = fixture.join("a", "no").await.first_records(3).await;
    wait_until_past(records[2].slot).await;
    let period = |from: &str, to: &str| Selection {
        from: from.parse().ok(),
        to: to.parse().ok(),
        ..Selection::default()
    };

    let past = period("2020-01-01", &records[2].slot.to_string());
    let terms = report(&fixture, &past, &[]).await.unwrap().terms;
    assert_eq!(terms.covered, Some([records[0].slot, records[1].slot]));

    let terms = report(&fixture, &period("2020-01-01", "2900-01-01"), &[]).await.unwrap().terms;
    assert!(terms.selection.widest_period().end <= Timestamp::now() + SignedDuration::from_secs(1));
    let refusal = report(&fixture, &period("2899-01-01", "2900-01-01"), &[]).await.unwrap_err();
    assert!(refusal.contains("has not begun"), "{refusal}");
}

pub(crate) async fn a_line_whose_end_is_entered_late_is_in_no_report_or_export_after_it() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    fixture.import("agent,isp\na,Acme\n").await.unwrap();
    let records = fixture.join("a", "no").await.first_records(4).await;
    wait_until_past(records[3].slot).await;
    fixture.import(&format!("agent,until\na,{}\n", records[2].slot)).await.unwrap();

    let report = report(&fixture, &Selection::default(), &["isp"]).await.unwrap();
    let groups = report.sections.iter();
    let groups =
        groups.map(|each| format!("{}: {}", each.group_name(&report.terms), each.coverage.slots));
    assert_eq!(groups.collect::<Vec<_>>(), ["Acme: 2 unreported"]);

    let mut download = fixture.operator.export(&Selection::default(), &JSONL).await.unwrap();
    let mut file = Vec::new();
    while let Some(piece) = download.next_piece().await.unwrap() {
        file.extend(piece);
    }
    assert_eq!(String::from_utf8(file).unwrap().lines().count(), 2);
}
