//! Exporting, erasing, expiring, backing up and upgrading what is stored.

use std::time::Duration;

use linegauge_controller::{back_up, restore};

use super::*;

pub(crate) async fn an_erased_agent_leaves_no_trace_and_others_keep_their_records() {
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
    assert_eq!((export.label_history.len(), export.actions.len()), (2, 2));
    assert!(fixture.holds("c-90210") || !matches!(fixture.storage, Storage::Folder(_)));

    fixture.operator.erase_agent(&gone.identity.name).await.unwrap();
    assert!(!fixture.holds("elm-street-13") && !fixture.holds("c-90210"));
    assert_eq!(status(gone.client.pull(&InstructionsQuery::default(), None).await), 401);
    assert_eq!(fixture.ledger(missed()).await, kept.first_records(50).await);
    fixture.join("elm-street-13", "no").await;
    assert_eq!(fixture.ledger(missed()).await.len(), 50);
}

/// A folder in the first format, with an agent that has had an hourly plan for three days and has
/// reported every other slot.
fn first_format(credential: &Secret) -> (tempfile::TempDir, Vec<Record>) {
    let folder = tempfile::tempdir().unwrap();
    let open = |name, format| {
        linegauge_sqlite::open(&folder.path().join(name), linegauge_sqlite::Format::new(&[format]))
            .unwrap()
    };
    let registry = open("registry.db", include_str!("../../migrations/registry-1.sql"));
    let records = open("records.db", include_str!("../../migrations/records-1.sql"));
    let (since, yaml) =
        (Timestamp::now() - SignedDuration::from_hours(72), PLAN.replace("1s", "1h"));
    let (micros, key, digest) = (since.as_microsecond(), Secret::sample(), credential.digest());
    let rows = format!(
        "INSERT INTO settings VALUES ('peer-key', 'the-old-key');
         INSERT INTO tokens VALUES ('{}', 'admin', '{{}}', {micros});
         INSERT INTO agents VALUES ('a', '{digest}', '{key}', {micros});
         INSERT INTO labels VALUES ('a', {micros}, '{{\"country\":\"no\"}}');
         INSERT INTO revisions VALUES (1, 'panel', 1, {micros}, '{yaml}');",
        key.digest()
    );
    registry.execute_batch(&rows).unwrap();

    let zone = linegauge_controller::find_zone("Europe/Oslo").unwrap();
    let plan = AssignedPlan {
        plan: name("panel"),
        revision: 1,
        since,
        until: None,
        zone,
        yaml,
        demand: None,
    }
    .read()
    .unwrap();
    let agent = Identity { name: name("a"), spread_key: key };
    let slots = plan.slots(&agent, since, Timestamp::now()).step_by(2);
    let stored: Vec<_> = slots
        .map(|slot| plan.record(&agent.name, &slot, Outcome::Missed, Some(Reason::AgentDown)))
        .collect();
    for record in &stored {
        let row = (record.slot.as_second(), record.id.as_str(), json!(record).to_string());
        records.execute("INSERT INTO records VALUES ('a', ?, ?, ?)", row).unwrap();
    }
    (folder, stored)
}

async fn client_with(fixture: &Fixture, secret: Secret) -> Client {
    Client::new(Token { secret, ..fixture.token(Role::Agent, "no").await }).unwrap()
}

pub(crate) async fn a_folder_of_format_1_opens_whole_with_its_tokens_and_its_key() {
    let credential = Secret::generate();
    let (folder, stored) = first_format(&credential);
    let fixture = start_in(folder, |_| {}).await;
    assert_eq!((stored.len(), fixture.ledger(missed()).await), (36, stored));
    assert_eq!(
        client_with(&fixture, Secret::sample()).await.tokens().await.unwrap()[0].expires,
        None
    );
    let pulled =
        client_with(&fixture, credential).await.pull(&InstructionsQuery::default(), None).await;
    let told = pulled.unwrap().update.unwrap().0;
    assert_eq!((told.assignments.len(), told.peer_key.unwrap().key.as_str()), (1, "the-old-key"));
}

pub(crate) async fn records_past_the_retention_go_and_do_not_come_back_as_unreported() {
    let credential = Secret::generate();
    let (folder, stored) = first_format(&credential);
    let fixture =
        start_in(folder, |options| options.retention = Some(Duration::from_hours(24))).await;
    eventually(async || (fixture.ledger(missed()).await.len() <= 13).then_some(())).await;
    assert!((24..=26).contains(&fixture.ledger(LedgerQuery::default()).await.len()));
    eventually(async || (fixture.stored_rows() <= 13).then_some(())).await;
    let to = Timestamp::now() - SignedDuration::from_hours(30);
    let removed = Selection { to: Some(to.into()), ..Selection::default() };
    let refusal = fixture.operator.report(&removed, &ReportQuery::default()).await.unwrap_err();
    assert!(refusal.to_string().contains("have been removed"), "{refusal}");
    let receipt = client_with(&fixture, credential)
        .await
        .push(&Batch { records: vec![json!(stored[0])] })
        .await;
    assert_eq!(receipt.unwrap().rejected.len(), 1);
}

pub(crate) async fn a_backup_made_during_uploads_restores_to_a_controller_that_agents_still_trust()
{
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

    let after = member.at(&second).instructions().await.0;
    assert!(after.restored.is_some() && before == Instructions { restored: None, ..after });
}

pub(crate) async fn uploads_go_on_while_an_erasure_waits_for_a_long_reader() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let (leaving, staying) = (fixture.join("a", "no").await, fixture.join("b", "no").await);
    leaving.push(&leaving.first_records(3).await).await;
    let reader = rusqlite::Connection::open(fixture.folder.path().join("records.db")).unwrap();
    reader.execute_batch("BEGIN; CREATE TEMP TABLE seen AS SELECT * FROM records").unwrap();

    let meanwhile = async {
        eventually(async || (fixture.stored_rows() == 0).then_some(())).await;
        assert_eq!(staying.push(&staying.first_records(3).await).await.stored, 3);
        drop(reader);
    };
    let (erased, ()) =
        tokio::join!(fixture.operator.erase_agent(&leaving.identity.name), meanwhile);
    assert!(erased.is_ok());
}

pub(crate) async fn stale_briefs_are_made_again_from_their_records() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    for agent in ["a", "b"] {
        let member = fixture.join(agent, "no").await;
        member.push(&member.first_records(700).await).await;
    }
    let database = rusqlite::Connection::open(fixture.folder.path().join("records.db")).unwrap();
    let briefs = || -> String {
        let all = "SELECT group_concat(hex(brief)) FROM records";
        database.query_row(all, [], |row| row.get(0)).unwrap()
    };
    let before = briefs();
    let spoil = "UPDATE records SET brief = x'ff'; INSERT INTO stale_briefs VALUES ('', 0, '')";
    database.execute_batch(spoil).unwrap();
    assert!(database.execute("UPDATE records SET slot = slot + 1", []).is_err());

    let _fixture = fixture.restart().await;
    let is_stale = || database.prepare("SELECT 1 FROM stale_briefs").unwrap().exists([]).unwrap();
    eventually(async || (!is_stale()).then_some(())).await;
    assert_eq!(briefs(), before);
}
