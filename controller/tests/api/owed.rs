//! Only owed slots count.

use std::ops::Range;

use linegauge_report::Verdict;
use linegauge_schemas::methods::{Direction, Method};
use linegauge_schemas::record::Trigger;

use super::past::*;
use super::*;

pub(crate) const HOURLY: &str = "
version: 1
name: panel
peers: { a: peer.invalid }
tasks: { down: { method: capacity, peer: a } }
schedules: { s: { every: 1h, spread: 0, run: down } }
";

fn measured(slot: Timestamp, megabits: f64) -> Record {
    let mut record = Record::new(name("a"), Method::Capacity, slot, Outcome::Measured);
    record.plan = Some(name("panel"));
    record.revision = Some(1);
    record.schedule = Some(name("s"));
    record.task = name("down");
    record.direction = Some(Direction::Down);
    record.started = Some(slot);
    record.ended = Some(slot + SignedDuration::from_secs(4));
    record.result = Some(json!({ "sustained_bps": megabits * 1e6, "max_bps": megabits * 1e6 }));
    record.derive_id();
    record
}

fn hourly(period: &Range<Timestamp>, megabits: f64) -> Vec<Record> {
    let slots = period.start.series(jiff::Span::new().hours(1));
    slots.take_while(|slot| *slot < period.end).map(|slot| measured(slot, megabits)).collect()
}

/// Good results, at seconds when the plan never fires.
fn off_the_hour(from: Timestamp, count: i64) -> Vec<Record> {
    (1..=count).map(|second| measured(from + SignedDuration::from_secs(second), 100.0)).collect()
}

/// A good result that is wrong in each other way. Most have the id of the slot.
fn inventions(slot: Timestamp) -> Vec<Record> {
    let changes: [fn(&mut Record); 8] = [
        |record| record.plan = Some(name("invented")),
        |record| record.schedule = Some(name("invented")),
        |record| record.task = name("invented"),
        |record| record.slot -= SignedDuration::from_hours(100),
        |record| record.revision = Some(7),
        |record| record.direction = Some(Direction::Up),
        |record| record.method = Method::Other("invented".into()),
        |record| record.trigger = Some(Trigger::Startup),
    ];
    let invent = |(hour, change): (i64, fn(&mut Record))| {
        let mut record = measured(slot + SignedDuration::from_hours(hour), 100.0);
        change(&mut record);
        record.planned = record.slot;
        record.started = Some(record.slot);
        record.ended = Some(record.slot);
        record.derive_id();
        record
    };
    (0..).zip(changes).map(invent).collect()
}

async fn line_since(plans: &[(Timestamp, &str)]) -> (Fixture, Member) {
    let fixture = start_after(plans).await;
    fixture.import("agent,down,from\na,100 Mbit/s,2020-01-01\n").await.unwrap();
    let member = fixture.join("a", "no").await;
    (fixture, member)
}

/// The coverage of the one section, and the best that its share of passes at all hours could be.
async fn caf(fixture: &Fixture, period: &Range<Timestamp>) -> (String, Option<f64>) {
    let query = json!({ "profile": "caf", "window": "00:00-24:00" });
    let report = fixture.report_of(period.clone(), query).await.unwrap();
    let [section] = &report.sections[..] else { panic!("{report:?}") };
    (section.coverage_words(), section.figures[0].best.map(|share| (share * 100.0).round()))
}

async fn exported_rows(
    fixture: &Fixture,
    period: &Range<Timestamp>,
    format: ExportFormat,
) -> Vec<String> {
    let query = ExportQuery { format, method: None, pseudonymous: false };
    let mut download = fixture.operator.export(&between(period.clone()), &query).await.unwrap();
    let mut file = Vec::new();
    while let Some(piece) = download.next_piece().await.unwrap() {
        file.extend(piece);
    }
    String::from_utf8(file).unwrap().lines().skip(1).map(str::to_owned).collect()
}

async fn flagged(fixture: &Fixture) -> usize {
    let ledger = fixture.ledger(LedgerQuery::default()).await;
    ledger.iter().filter(|record| record.not_owed.is_some()).count()
}

pub(crate) async fn records_that_were_not_owed_are_kept_apart_and_change_no_verdict() {
    let period = hours_ago(49)..hours_ago(1);
    let (fixture, member) = line_since(&[(period.start, HOURLY)]).await;
    for nonsense in [inventions(period.start), off_the_hour(period.start, 960)] {
        let receipt = Receipt { not_owed: nonsense.len(), ..Receipt::default() };
        assert_eq!(member.push(&nonsense).await, receipt);
    }
    assert_eq!(member.push(&hourly(&period, 40.0)).await.stored, 48);

    assert_eq!(caf(&fixture, &period).await, ("1 line, 48 slots: 48 measured".into(), Some(0.0)));
    let evenings = fixture.report_of(period.clone(), json!({ "profile": "caf" })).await.unwrap();
    let rule = evenings.sections[0].figures[0].compliance.unwrap();
    assert_eq!((rule.verdict, rule.as_filed.unwrap().share), (Verdict::Fail, 0.0));
    for format in [ExportFormat::UsacSpeed, ExportFormat::Csv] {
        assert_eq!(exported_rows(&fixture, &period, format).await.len(), 48);
    }
    let metrics = fixture.metrics().await;
    assert!(metrics.contains("{result=\"not-owed\"} 968\n"), "{metrics}");
    assert!(metrics.contains("outcome=\"measured\",reason=\"\"} 48\n"), "{metrics}");
    assert_eq!(flagged(&fixture).await, 968);

    // The quota takes no account of those sent again, and stops no owed record.
    let receipt = member.push(&off_the_hour(period.start, 1000)).await;
    assert_eq!((receipt.not_owed, receipt.rejected.len()), (992, 8));
    assert!(receipt.rejected[0].error.contains("keeps 1000 such records"));
    assert_eq!(member.push(&[measured(period.end, 40.0)]).await.stored, 1);

    fixture.operator.erase_agent(&name("a")).await.unwrap();
    fixture.join("a", "no").await;
    assert_eq!(flagged(&fixture).await, 0);
}

pub(crate) async fn records_that_an_earlier_release_stored_count_only_if_they_were_owed() {
    let period = hours_ago(49)..hours_ago(1);
    let (fixture, member) = line_since(&[(period.start, HOURLY)]).await;
    let database = rusqlite::Connection::open(fixture.folder.path().join("records.db")).unwrap();
    database.execute_batch("BEGIN").unwrap();
    for (number, record) in
        (1..).zip([inventions(period.start), off_the_hour(period.start, 960)].concat())
    {
        let row =
            (record.slot.as_second(), record.id.as_str(), number, linegauge_report::pack(&record));
        database.execute("INSERT INTO records VALUES ('a', ?, ?, ?, ?)", row).unwrap();
        database
            .execute("INSERT INTO bodies VALUES (?, ?)", (number, json!(record).to_string()))
            .unwrap();
    }
    database.execute_batch("COMMIT").unwrap();
    member.push(&hourly(&period, 40.0)).await;

    // Four of them hold the ids of owed slots.
    let coverage = "1 line, 48 slots: 44 measured, 4 unreported".into();
    assert_eq!(caf(&fixture, &period).await, (coverage, Some(8.0)));
    assert_eq!(exported_rows(&fixture, &period, ExportFormat::Csv).await.len(), 48);
    assert_eq!(flagged(&fixture).await, 968);
}

pub(crate) async fn superseded_records_are_counted_apart() {
    let start = Timestamp::from_second(hours_ago(30).as_second() / 7200 * 7200).unwrap();
    let [revised, end] = [4, 24].map(|hours| start + SignedDuration::from_hours(hours));
    let (fixture, member) =
        line_since(&[(start, HOURLY), (revised, &HOURLY.replace("1h", "2h"))]).await;
    member.push(&[hourly(&(start..revised), 40.0), hourly(&(revised..end), 100.0)].concat()).await;

    let period = start..end;
    let coverage = "1 line, 14 slots: 4 measured, 10 missed; 20 superseded records left out".into();
    assert_eq!(caf(&fixture, &period).await, (coverage, Some(71.0)));
    let filed = exported_rows(&fixture, &period, ExportFormat::UsacSpeed).await;
    let not_run = filed.iter().filter(|row| row.contains(",,,3,missed plan-late"));
    assert_eq!((filed.len(), not_run.count()), (14, 10), "{filed:?}");
    let ledger = fixture.ledger(LedgerQuery { to: Some(end), ..LedgerQuery::default() }).await;
    assert_eq!((ledger.len(), ledger.iter().filter(|record| record.superseded).count()), (24, 20));
    let metrics = fixture.metrics().await;
    assert!(metrics.contains("linegauge_records_superseded_total 20\n"), "{metrics}");
    assert!(metrics.contains("outcome=\"measured\",reason=\"\"} 4\n"), "{metrics}");
}

pub(crate) async fn tests_that_events_start_are_taken_up_to_a_daily_quota() {
    let start = Timestamp::now() - SignedDuration::from_hours(1);
    // A fixed time, so that the day does not end during the test.
    let clock = linegauge_controller::WallClock::new(move || start);
    let fixture = start_with(|options| options.wall_clock = clock).await;
    let request = NewToken { role: Role::Admin, ..NewToken::default() };
    let token = fixture.operator.create_token(&request).await.unwrap();
    let admin =
        Client::new(Token { url: format!("https://{}", fixture.server.address()), ..token });
    admin.unwrap().apply_plan(&HOURLY.replace("every: 1h", "when: startup")).await.unwrap();
    let member = fixture.join("a", "no").await;
    let first = Timestamp::from_second(start.as_second() + 60).unwrap();
    let mut records = off_the_hour(first, 1001);
    for record in &mut records {
        record.trigger = Some(Trigger::Startup);
        record.derive_id();
    }
    assert_eq!(member.push(&records[..1000]).await.stored, 1000);
    let receipt = member.push(&records[1000..]).await;
    assert!(receipt.rejected[0].retry && receipt.rejected[0].error.contains("1000 records"));
}
