//! Exporting, erasing, expiring, backing up and upgrading what is stored.

use std::time::Duration;

use linegauge_controller::{back_up, restore};

use super::*;

#[tokio::test]
async fn an_erased_agent_leaves_no_trace_and_others_keep_their_records() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let (gone, kept) =
        (fixture.join("elm-street-13", "no").await, fixture.join("oak-lane-2", "no").await);
    for member in [&gone, &kept] {
        member.push(&member.first_records(50).await).await;
    }
    let change = LabelChange {
        agent: gone.identity.name.clone(),
        set: [(name("customer"), "c-90210".into())].into(),
        remove: Vec::new(),
    };
    fixture.operator.change_labels(&change).await.unwrap();
    let export = fixture.operator.export_agent(&gone.identity.name).await.unwrap();
    assert_eq!((export.label_history.len(), export.actions.len()), (2, 1));
    assert!(fixture.holds("c-90210"));

    fixture.operator.erase_agent(&gone.identity.name).await.unwrap();
    assert!(!fixture.holds("elm-street-13") && !fixture.holds("c-90210"));
    assert_eq!(status(gone.client.pull(&InstructionsQuery::default(), None).await), 401);
    assert_eq!(fixture.ledger(missed()).await, kept.first_records(50).await);
}

#[tokio::test]
async fn records_past_the_retention_go_and_do_not_come_back_as_unreported() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let records = member.first_records(3600).await;
    let (old, young) = (&records[0], &records[3599]);
    member.push(&[old, young]).await;
    wait_until_past(old.slot + SignedDuration::from_secs(2)).await;

    fixture.server.stop().await.unwrap();
    let fixture =
        start_in(fixture.folder, |options| options.retention = Some(Duration::from_secs(1))).await;
    eventually(async || {
        (!fixture.metrics().await.contains("agent-down\"} 2")
            && fixture.ledger(missed()).await.len() == 1)
            .then_some(())
    })
    .await;
    assert!(
        fixture.ledger(LedgerQuery::default()).await.iter().all(|record| record.slot > old.slot)
    );
    let client =
        Client::new(Token { url: fixture.server.url().into(), ..member.token.clone() }).unwrap();
    assert_eq!(Member { client, ..member }.push(&[old]).await.rejected.len(), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_backup_made_during_uploads_restores_to_a_controller_that_agents_still_trust() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let records = member.first_records(2000).await;
    member.push(&records[..1000]).await;

    let (backup, restored) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let uploads = async {
        for batch in records[1000..].chunks(50) {
            member.push(batch).await;
        }
    };
    tokio::join!(back_up(fixture.folder.path(), backup.path()), uploads).0.unwrap();
    assert!(restore(backup.path(), fixture.folder.path()).await.is_err());
    restore(backup.path(), restored.path()).await.unwrap();

    let second = start_in(restored, |_| {}).await;
    let kept = second.ledger(missed()).await;
    assert!(kept.len() >= 1000 && kept.len() % 50 == 0 && kept == records[..kept.len()]);
    let before = member.instructions().await.0;
    let client =
        Client::new(Token { url: second.server.url().into(), ..member.token.clone() }).unwrap();
    let after = Member { client, ..member }.instructions().await.0;
    assert!(after.restored.is_some() && before == Instructions { restored: None, ..after });
}
