//! A change and its audit entry land together or not at all.

use std::time::Duration;

use super::*;

/// Sends a request on a connection that is already open, and hangs up a moment later.
async fn hang_up_after<T>(fixture: &Fixture, round: u64, request: impl AsyncFnOnce(&Client) -> T) {
    let client = Client::new(fixture.token(Role::Admin, "no").await).unwrap();
    client.plans().await.unwrap();
    tokio::time::timeout(Duration::from_millis(round % 5), request(&client)).await.ok();
}

async fn audited(fixture: &Fixture, action: &str) -> usize {
    let actions = fixture.operator.audit().await.unwrap();
    actions.iter().filter(|each| each.action.starts_with(action)).count()
}

pub(crate) async fn a_caller_that_hangs_up_leaves_no_change_unaudited_or_half_done() {
    const ROUNDS: u64 = 10;
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    for round in 0..ROUNDS {
        let revoked = fixture.join(&format!("revoked-{round}"), "no").await.identity.name;
        let erased = fixture.join(&format!("erased-{round}"), "no").await;
        erased.push(&erased.first_records(1).await).await;
        let plan = format!("{PLAN}# {round}");
        hang_up_after(&fixture, round, async |client| client.revoke_agent(&revoked).await).await;
        hang_up_after(&fixture, round, async |client| client.apply_plan(&plan).await).await;
        let erased = &erased.identity.name;
        hang_up_after(&fixture, round, async |client| client.erase_agent(erased).await).await;
    }

    // The last requests may still be under way, but an entry that is missing would stay missing.
    eventually(async || {
        let agents = fixture.operator.agents().await.unwrap();
        let revoked = agents.iter().filter(|agent| agent.revoked.is_some()).count();
        let kept = agents.len() - ROUNDS as usize;
        let revisions = fixture.operator.plans().await.unwrap().len();
        let is_settled = audited(&fixture, "revoked its").await == revoked
            && audited(&fixture, "applied revision").await == revisions
            && audited(&fixture, "erased an agent").await == ROUNDS as usize - kept
            && fixture.stored_rows() as usize == kept;
        is_settled.then_some(())
    })
    .await;
}

/// All that an operator can change.
async fn state(operator: &Client) -> Value {
    let agents = operator.agents().await.unwrap();
    json!({
        "agents": agents.iter().map(|each| json!([each.agent, each.labels, each.revoked])).collect::<Value>(),
        "plans": operator.plans().await.unwrap(),
        "tokens": operator.tokens().await.unwrap(),
        "keys": operator.keys().await.unwrap(),
        "suppressions": operator.suppressions().await.unwrap(),
        "roster": operator.roster().await.unwrap(),
    })
}

fn execute(fixture: &Fixture, file: &str, sql: &str) {
    let database = rusqlite::Connection::open(fixture.folder.path().join(file)).unwrap();
    database.execute_batch(sql).unwrap();
}

/// Failing between the change and its entry is as good as dying there.
pub(crate) async fn no_operation_takes_effect_if_its_entry_cannot_be_written() {
    let fixture = start().await;
    let operator = &fixture.operator;
    let suppression = |name| serde_json::from_value(json!({ "name": name })).unwrap();
    operator.apply_plan(PLAN).await.unwrap();
    operator.suppress(&suppression("old")).await.unwrap();
    let member = fixture.join("a", "no").await;
    member.push(&member.first_records(1).await).await;
    let token = name(&fixture.token(Role::ReadOnly, "no").await.id());
    let before = state(operator).await;

    let full =
        "CREATE TRIGGER full BEFORE INSERT ON actions BEGIN SELECT raise(ABORT, 'full'); END";
    execute(&fixture, "registry.db", full);
    let labels =
        LabelChange { agent: name("a"), set: Default::default(), remove: vec![name("country")] };
    let demand = NewDemand {
        agent: name("a"),
        plan: name("panel"),
        tasks: vec![name("down")],
        within: None,
    };
    let statuses = [
        status(operator.apply_plan(&format!("{PLAN}# again")).await),
        status(operator.suppress(&suppression("new")).await),
        status(operator.lift(&name("old")).await),
        status(operator.demand(&demand).await),
        status(operator.change_labels(&labels).await),
        status(operator.revoke_agent(&name("a")).await),
        status(operator.erase_agent(&name("a")).await),
        status(operator.create_token(&NewToken::default()).await),
        status(operator.revoke_token(&token).await),
        status(operator.rotate_key(&Rotation::default()).await),
        status(fixture.import("agent,isp\na,Acme\n").await),
        status(operator.redeliver().await),
        status(operator.confirm_clock(&ClockConfirmation::default()).await),
        status(operator.recover_clock(&ClockRecovery::default()).await),
    ];
    assert_eq!(statuses, [503; 14]);
    assert_eq!(state(operator).await, before);
    assert!(member.instructions().await.0.demands.is_empty());
    assert_eq!(member.instructions().await.0.restored, None);
    assert_eq!(fixture.stored_rows(), 1);
}

pub(crate) async fn an_erasure_that_is_cut_off_is_finished_at_the_next_start_or_request() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("elm-street-13", "no").await;
    member.push(&member.first_records(5).await).await;
    let fail = "CREATE TRIGGER fail BEFORE DELETE ON records BEGIN SELECT raise(ABORT, 'no'); END";
    execute(&fixture, "records.db", fail);

    assert_eq!(status(fixture.operator.erase_agent(&member.identity.name).await), 503);
    assert_eq!(audited(&fixture, "erased an agent").await, 1);
    assert!(fixture.ledger(LedgerQuery::default()).await.is_empty());
    // A new gateway of that name would be given the old one's records.
    let joiner = Client::new(fixture.token(Role::Agent, "no").await).unwrap();
    let request = Join { name: Some(member.identity.name), credential: Secret::generate() };
    assert_eq!(status(joiner.join(&request).await), 409);

    execute(&fixture, "records.db", "DROP TRIGGER fail");
    let fixture = fixture.restart().await;
    eventually(async || (!fixture.holds("elm-street-13")).then_some(())).await;
    assert_eq!(audited(&fixture, "erased an agent").await, 1);

    let member = fixture.join("oak-lane-2", "no").await;
    member.push(&member.first_records(5).await).await;
    execute(&fixture, "records.db", fail);
    assert_eq!(status(fixture.operator.erase_agent(&member.identity.name).await), 503);
    execute(&fixture, "records.db", "DROP TRIGGER fail");
    fixture.operator.erase_agent(&member.identity.name).await.unwrap();
    assert!(!fixture.holds("oak-lane-2"));
}
