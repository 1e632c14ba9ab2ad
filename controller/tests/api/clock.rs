//! A controller whose clock is wrong, and then right again.

use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use linegauge_controller::WallClock;

use super::*;

const DAY: SignedDuration = SignedDuration::from_hours(24);
const TWO_YEARS: i64 = 730;
const RETENTION: Duration = Duration::from_hours(400 * 24);

/// How many days a controller's clock is ahead.
#[derive(Clone, Default)]
struct Offset(Arc<AtomicI64>);

impl Offset {
    fn of(days: i64) -> Self {
        Self(Arc::new(days.into()))
    }

    fn set(&self, days: i64) {
        self.0.store(days, Ordering::Relaxed);
    }

    fn with_retention(&self) -> impl FnOnce(&mut Options) + use<> {
        let days = self.0.clone();
        let now = move || Timestamp::now() + DAY * days.load(Ordering::Relaxed) as i32;
        |options| {
            options.wall_clock = WallClock::new(now);
            options.retention = Some(RETENTION);
        }
    }
}

/// An administrator who calls the controller itself, and so goes by its clock.
async fn remote_admin(fixture: &Fixture) -> Client {
    let request =
        NewToken { role: Role::Admin, expires: Some(Lifetime(None)), ..NewToken::default() };
    let token = fixture.operator.create_token(&request).await.unwrap();
    Client::new(Token { url: format!("https://{}", fixture.server.address()), ..token }).unwrap()
}

/// With an agent that has delivered ten records, and a stored trusted time.
async fn with_records(adjust: impl FnOnce(&mut Options)) -> (Fixture, Member, Vec<Record>) {
    let fixture = start_with(adjust).await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let records = member.first_records(20).await;
    member.push(&records[..10]).await;
    eventually(async || {
        fixture.metrics().await.contains("linegauge_coverage_timestamp_seconds").then_some(())
    })
    .await;
    (fixture, member, records)
}

async fn wait_for_entry(fixture: &Fixture, beginning: &str) -> Action {
    eventually(async || {
        let actions = fixture.operator.audit().await.unwrap();
        actions.into_iter().find(|each| each.action.starts_with(beginning))
    })
    .await
}

async fn is_trusted(fixture: &Fixture) -> bool {
    let page = fixture.metrics().await;
    page.lines().find_map(|line| line.strip_prefix("linegauge_clock_trusted ")).unwrap() == "1"
}

fn batch(records: &[Record]) -> Batch {
    Batch { records: records.iter().map(|record| json!(record)).collect() }
}

async fn pull(member: &Member) -> linegauge_client::Pulled {
    member.client.pull(&InstructionsQuery::default(), None).await.unwrap()
}

fn execute(fixture: &Fixture, sql: &str) {
    let database = rusqlite::Connection::open(fixture.folder.path().join("registry.db")).unwrap();
    database.execute_batch(sql).unwrap();
}

/// The agent's record of its first slot that is some days from now.
async fn record_in(member: &Member, days: i32) -> Record {
    let plan = member.instructions().await.0.assignments.remove(0).read().unwrap();
    let from = Timestamp::now() + DAY * days;
    let slot = plan.slots(&member.identity, from, Timestamp::MAX).next().unwrap();
    plan.record(&member.identity.name, &slot, Outcome::Missed, Some(Reason::AgentDown))
}

pub(crate) async fn a_start_two_years_ahead_removes_nothing_and_uploads_go_on() {
    let (fixture, member, records) = with_records(|_| {}).await;
    let fixture = fixture.restart_with(Offset::of(TWO_YEARS).with_retention()).await;
    assert_eq!(wait_for_entry(&fixture, "removed the records before").await.actor, "controller");
    let kept_since = fixture.operator.clock().await.unwrap().kept_since.unwrap();
    assert!(kept_since <= Timestamp::now() - RETENTION);
    assert!(!is_trusted(&fixture).await);
    assert_eq!(member.at(&fixture).push(&records[10..15]).await.stored, 5);

    let fixture = fixture.restart_with(Offset::of(0).with_retention()).await;
    assert!(is_trusted(&fixture).await);
    assert_eq!(member.at(&fixture).push(&records[15..]).await.stored, 5);
    eventually(async || (fixture.stored_rows() == 20).then_some(())).await;
}

pub(crate) async fn the_first_start_after_an_upgrade_goes_by_the_agents_last_call() {
    let (fixture, ..) = with_records(|_| {}).await;
    let forget = "CREATE TRIGGER forget BEFORE INSERT ON settings WHEN new.name = 'trusted-time'
        BEGIN SELECT raise(IGNORE); END; DELETE FROM settings WHERE name = 'trusted-time'";
    execute(&fixture, forget);
    let fixture = fixture.restart_with(Offset::of(TWO_YEARS).with_retention()).await;
    wait_for_entry(&fixture, "removed the records before").await;
    assert!(!is_trusted(&fixture).await);
    assert_eq!(fixture.ledger(missed()).await.len(), 10);
}

pub(crate) async fn a_long_outage_is_doubted_until_an_operator_confirms_the_clock() {
    let (fixture, ..) = with_records(|_| {}).await;
    let offset = Offset::of(TWO_YEARS);
    let fixture = fixture.restart_with(offset.with_retention()).await;
    let admin = remote_admin(&fixture).await;
    assert!(!admin.clock().await.unwrap().trusted);
    assert!(admin.confirm_clock(&ClockConfirmation::default()).await.unwrap().trusted);
    wait_for_entry(&fixture, "confirmed the clock").await;

    let fixture = fixture.restart_with(offset.with_retention()).await;
    assert!(is_trusted(&fixture).await);
    eventually(async || (fixture.stored_rows() == 0).then_some(())).await;
}

pub(crate) async fn what_a_clock_dated_in_the_future_is_redated_in_its_order() {
    let offset = Offset::default();
    let (fixture, member, _) = with_records(offset.with_retention()).await;
    let revoked = fixture.join("b", "no").await.identity.name;
    let admin = remote_admin(&fixture).await;
    let label = |value: &str| LabelChange {
        agent: name("a"),
        set: [(name("isp"), value.into())].into(),
        remove: Vec::new(),
    };
    offset.set(TWO_YEARS);
    admin.apply_plan(&format!("{PLAN}# 2")).await.unwrap();
    admin.change_labels(&label("first")).await.unwrap();
    admin.revoke_agent(&revoked).await.unwrap();
    admin.rotate_key(&Rotation::default()).await.unwrap();
    let token = admin.create_token(&NewToken::default()).await.unwrap();
    let join = Join { name: Some(name("c")), credential: Secret::generate() };
    Client::new(token).unwrap().join(&join).await.unwrap();
    let ended_after = member.instructions().await.0.assignments[0].until;
    let before = Timestamp::now();
    offset.set(0);
    admin.apply_plan(&format!("{PLAN}# 3")).await.unwrap();
    admin.change_labels(&label("second")).await.unwrap();

    let fixture = fixture.restart().await;
    wait_for_entry(&fixture, "re-dated").await;
    let is_now = |time: Timestamp| (before..Timestamp::now()).contains(&time);
    let operator = &fixture.operator;
    let applied: Vec<_> = operator.plans().await.unwrap().iter().map(|each| each.applied).collect();
    assert!(applied[0] < before && is_now(applied[1]) && is_now(applied[2]), "{applied:?}");
    assert!(applied[1] < applied[2]);
    let labels = operator.export_agent(&name("a")).await.unwrap().label_history;
    assert!(is_now(labels[2].0) && labels[2].1[&name("isp")] == "second", "{labels:?}");
    let agents = operator.agents().await.unwrap();
    assert!(is_now(agents[1].revoked.unwrap()) && is_now(agents[2].joined), "{agents:?}");
    assert!(is_now(operator.keys().await.unwrap()[1].created));
    let token = operator.tokens().await.unwrap().pop().unwrap();
    assert!(is_now(token.created) && token.expires == Some(token.created + 30 * DAY));

    // The agent was told that its first revision ends in two years, and must hear otherwise.
    let query = InstructionsQuery { ended_after, ..InstructionsQuery::default() };
    let (told, _) = member.at(&fixture).client.pull(&query, None).await.unwrap().update.unwrap();
    assert_eq!((told.assignments[0].revision, told.assignments[0].until), (1, Some(applied[1])));
}

pub(crate) async fn a_clock_that_is_behind_loses_no_record_and_rewrites_no_history() {
    let offset = Offset::default();
    let (fixture, member, records) = with_records(offset.with_retention()).await;
    let admin = remote_admin(&fixture).await;
    let later = [record_in(&member, 3).await];
    offset.set(-TWO_YEARS);
    assert!(!is_trusted(&fixture).await);
    assert_eq!(member.push(&records[10..]).await.stored, 10);
    assert_eq!(status(member.client.push(&batch(&later)).await), 503);
    assert!(pull(&member).await.is_time_doubted);

    let before = Timestamp::now() - SignedDuration::from_mins(1);
    assert!(fixture.join("b", "no").await.instructions().await.0.assignments[0].since > before);
    assert_eq!(status(admin.confirm_clock(&ClockConfirmation::default()).await), 409);
    assert_eq!(status(admin.recover_clock(&ClockRecovery::default()).await), 409);
    assert_eq!(fixture.stored_rows(), 20);

    offset.set(0);
    assert!(member.push(&later).await.rejected[0].retry);
    assert!(!member.push(&["nonsense"]).await.rejected[0].retry);
    assert!(!pull(&member).await.is_time_doubted);
}

pub(crate) async fn a_clock_that_is_behind_does_not_make_an_old_agent_pull_like_a_new_one() {
    let offset = Offset::default();
    let (fixture, member, _) = with_records(offset.with_retention()).await;
    offset.set(1);
    remote_admin(&fixture).await.confirm_clock(&ClockConfirmation::default()).await.unwrap();
    let usual = pull(&member).await.next_in;
    assert!(usual > Some(Duration::from_secs(3)));
    offset.set(-TWO_YEARS);
    assert_eq!(pull(&member).await.next_in, usual);
}

/// A controller that boots with the time at which it stopped has no cause to doubt it.
pub(crate) async fn an_agent_of_the_first_release_keeps_what_seems_to_be_in_the_future() {
    let offset = Offset::default();
    let (fixture, member, records) = with_records(offset.with_retention()).await;
    let backlog = json!(batch(&[records[10].clone(), record_in(&member, 3).await])).to_string();
    let push = async || {
        let mut curl = fixture.curl(&member.token, "records");
        curl.args(["--user-agent", "linegauge/0.1.0", "--json", &backlog]);
        let output = tokio::task::spawn_blocking(move || curl.output()).await.unwrap().unwrap();
        String::from_utf8(output.stdout).unwrap()
    };
    assert!(push().await.contains("must be sent again later"));
    assert_eq!(fixture.stored_rows(), 11);
    offset.set(3);
    assert!(push().await.contains(r#""stored":1,"duplicates":1"#));
}

pub(crate) async fn recovery_removes_the_future_and_takes_records_again() {
    let offset = Offset::default();
    let (fixture, member, records) = with_records(offset.with_retention()).await;
    let admin = remote_admin(&fixture).await;
    let future = record_in(&member, TWO_YEARS as i32).await;
    offset.set(TWO_YEARS);
    assert_eq!(member.push(&[future]).await.stored, 1);
    admin.confirm_clock(&ClockConfirmation::default()).await.unwrap();
    let fixture = fixture.restart_with(offset.with_retention()).await;
    eventually(async || (fixture.stored_rows() == 1).then_some(())).await;

    offset.set(0);
    let member = member.at(&fixture);
    assert_eq!(status(member.client.push(&batch(&records)).await), 503);
    let backwards = ClockConfirmation { backwards: true };
    assert!(fixture.operator.confirm_clock(&backwards).await.unwrap().needs_recovery);
    let fixture = fixture.restart_with(offset.with_retention()).await;
    let member = member.at(&fixture);
    assert!(!is_trusted(&fixture).await);
    assert_eq!(status(member.client.push(&batch(&records)).await), 503);

    let reader = Client::new(fixture.token(Role::ReadOnly, "no").await).unwrap();
    assert_eq!(status(reader.recover_clock(&ClockRecovery::default()).await), 403);
    fixture.operator.recover_clock(&ClockRecovery::default()).await.unwrap();
    assert!(is_trusted(&fixture).await && !reader.clock().await.unwrap().needs_recovery);
    eventually(async || (fixture.stored_rows() == 0).then_some(())).await;
    assert!(member.instructions().await.0.restored.is_some());
    assert_eq!(member.push(&records).await.stored, 20);
    wait_for_entry(&fixture, "recovered from a wrong clock").await;
}
