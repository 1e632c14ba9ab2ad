//! Rosters, reports and exports, as far as the stores and the routes bear on them.

use linegauge_report::Report;

use super::*;

pub(crate) async fn a_roster_is_imported_whole_or_not_at_all_and_waits_for_its_agents() {
    let fixture = start().await;
    assert_eq!(status(fixture.import("agent,down\na,5 Mbit/s\nb,fast\n").await), 422);
    assert_eq!(fixture.operator.roster().await.unwrap(), []);

    let imported = fixture.import("agent,down,subscriber-id\na,5 Mbit/s,c-90210\n").await.unwrap();
    assert_eq!(imported.not_joined, [name("a")]);
    let member = fixture.join("a", "no").await;
    assert_eq!(member.instructions().await.0.tier.down, "5 Mbit/s".parse().ok());

    fixture.operator.erase_agent(&name("a")).await.unwrap();
    assert_eq!(fixture.operator.roster().await.unwrap(), []);
}

pub(crate) async fn a_report_goes_by_what_was_true_at_each_slot_and_counts_the_unreported() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let records = member.first_records(4).await;
    member.push(&records[..1]).await;
    wait_until_past(records[2].slot).await;
    fixture
        .import(&format!("agent,isp,from\na,Old,2020-01-01\na,New,{}\n", records[2].slot))
        .await
        .unwrap();

    let selection = Selection { to: Some(records[3].slot.into()), ..Selection::default() };
    let file = fixture.operator.report(&selection, &ReportQuery::default()).await.unwrap();
    let report: Report = serde_json::from_slice(&file).unwrap();
    let groups: Vec<_> = report
        .sections
        .iter()
        .map(|each| format!("{}: {}", each.group_name(&report.terms), each.coverage.slots))
        .collect();
    assert_eq!(groups, ["New, no tier: 1 unreported", "Old, no tier: 1 missed, 1 unreported"]);
}

pub(crate) async fn pseudonyms_stay_the_same_from_one_export_to_the_next() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("elm-street-13", "no").await;
    let records = member.first_records(1).await;
    member.push(&records).await;

    let selection = Selection {
        to: Some((records[0].slot + SignedDuration::from_secs(1)).into()),
        ..Selection::default()
    };
    let query = ExportQuery { format: ExportFormat::Jsonl, method: None, pseudonymous: true };
    let export = async |fixture: &Fixture| {
        let (mut download, mut file) =
            (fixture.operator.export(&selection, &query).await.unwrap(), Vec::new());
        while let Some(piece) = download.next_piece().await.unwrap() {
            file.extend(piece);
        }
        String::from_utf8(file).unwrap()
    };
    let first = export(&fixture).await;
    assert!(first.contains(r#""agent":"line-"#) && !first.contains("elm"), "{first}");
    assert_eq!(export(&fixture.restart().await).await, first);
}

pub(crate) async fn a_usac_file_is_of_one_plan() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let other =
        PLAN.lines().map(|line| if line.starts_with("name:") { "name: other" } else { line });
    fixture.operator.apply_plan(&other.collect::<Vec<_>>().join("\n")).await.unwrap();
    let member = fixture.join("a", "no").await;
    wait_until_past(member.first_records(4).await[3].slot).await;

    let query = ExportQuery { format: ExportFormat::UsacSpeed, method: None, pseudonymous: false };
    let refusal = fixture.operator.export(&Selection::default(), &query).await.err().unwrap();
    assert!(refusal.to_string().contains("--plan"), "{refusal}");
    let one = Selection { plan: Some(name("other")), ..Selection::default() };
    let mut download = fixture.operator.export(&one, &query).await.unwrap();
    let mut file = Vec::new();
    while let Some(piece) = download.next_piece().await.unwrap() {
        file.extend(piece);
    }
    assert!(String::from_utf8(file).unwrap().contains("IP layer"));
}
