//! Collecting records, and the slots that have none.

use super::*;

pub(crate) async fn a_record_sent_twice_changes_nothing_even_across_a_restart() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let mut records = member.first_records(3).await;
    assert_eq!(member.push(&records[..2]).await.stored, 2);

    let fixture = fixture.restart().await;

    let original = records.clone();
    records[0].reason = Some(Reason::ClockStep);
    assert_eq!(
        member.at(&fixture).push(&records).await,
        Receipt { stored: 1, duplicates: 2, ..Receipt::default() }
    );
    assert_eq!(fixture.ledger(missed()).await, original);
    // In a cluster each process counts what it has added itself.
    let count = if matches!(fixture.storage, Storage::Folder(_)) { 3 } else { 1 };
    assert!(
        fixture
            .metrics()
            .await
            .contains(&format!("outcome=\"missed\",reason=\"agent-down\"}} {count}\n"))
    );
}

pub(crate) async fn a_bad_or_foreign_record_is_rejected_and_the_rest_are_kept() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let (member, other) = (fixture.join("a", "no").await, fixture.join("b", "no").await);
    let good = json!(member.first_records(1).await[0]);
    let with = |key: &str, value: Value| {
        let mut record = good.clone();
        record[key] = value;
        record
    };
    let batch = [
        json!(other.first_records(1).await[0]),
        json!("nonsense"),
        with("slot", json!("2020-01-01T00:00:00Z")),
        with("outcome", json!("unreported")),
        with("outcome", json!("measured")),
        with("result", json!({ "max_bps": 0 })),
        json!(member.first_records(90_000).await.last()),
        good.clone(),
    ];
    let receipt = member.push(&batch).await;
    assert_eq!(
        (receipt.stored, receipt.rejected.iter().map(|each| each.index).collect()),
        (1, vec![0, 1, 2, 3, 4, 5, 6])
    );
    assert_eq!(
        status(member.client.push(&Batch { records: vec![good; MAX_BATCH_RECORDS + 1] }).await),
        413
    );
}

pub(crate) async fn words_from_a_newer_agent_are_kept_but_do_not_become_labels() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("gateway-17", "no").await;
    let mut sent: Vec<Value> =
        member.first_records(2).await.iter().map(|record| json!(record)).collect();
    for (number, record) in sent.iter_mut().enumerate() {
        record["reason"] = json!(format!("novel-{number}"));
        record["novelty"] = json!([number]);
    }
    member.push(&sent).await;
    assert_eq!(json!(fixture.ledger(missed()).await), json!(sent));
    let metrics = eventually(async || {
        Some(fixture.metrics().await).filter(|page| page.contains("linegauge_agents"))
    })
    .await;
    assert!(
        metrics.contains("reason=\"other\"} 2\n")
            && metrics.contains("linegauge_agents{last_seen=\"5m\"} 1\n"),
        "{metrics}"
    );
    assert!(!metrics.contains("novel") && !metrics.contains("gateway-17"));
}

pub(crate) async fn a_silent_agents_slots_are_unreported_until_their_records_come() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let records = member.first_records(2).await;
    wait_until_past(records[1].planned).await;

    let query = LedgerQuery {
        to: Some(records[1].slot + SignedDuration::from_millis(1)),
        ..LedgerQuery::default()
    };
    let outcomes = async || {
        fixture
            .ledger(query.clone())
            .await
            .into_iter()
            .map(|record| (record.id, record.outcome))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        outcomes().await,
        [
            (records[0].id.clone(), Outcome::Unreported),
            (records[1].id.clone(), Outcome::Unreported)
        ]
    );
    member.push(&records[1..]).await;
    assert_eq!(
        outcomes().await,
        [(records[0].id.clone(), Outcome::Unreported), (records[1].id.clone(), Outcome::Missed)]
    );
}

pub(crate) async fn an_upload_waits_for_a_database_that_another_process_has_locked() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let records = member.first_records(2).await;
    let other = rusqlite::Connection::open(fixture.folder.path().join("records.db")).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    let release = async {
        tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        assert_eq!(fixture.ledger(missed()).await, []);
        other.execute_batch("COMMIT").unwrap();
    };
    assert_eq!(tokio::join!(member.push(&records), release).0.stored, 2);
}
