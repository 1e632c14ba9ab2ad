//! Records with impossible values and plans with too many slots: refused as they arrive, and
//! harmless if release 0.1.0 has stored them.

use linegauge_controller::simulation::Simulated;
use linegauge_report::Report;

use super::*;

const EACH_MINUTE: &str = "
version: 1
name: panel
peers: { a: peer.invalid }
tasks: { down: { method: capacity, peer: a }, ping: { method: latency, peer: a, duration: 1m } }
schedules: { s: { every: 1m, run: [down, ping] } }
";

/// The controller as it was a day ago, with that plan applied.
async fn yesterday(fixture: &Fixture) -> (Simulated, Timestamp) {
    let past = Simulated::open(&fixture.storage).await.unwrap();
    let then = Timestamp::now() - SignedDuration::from_hours(24);
    past.apply(EACH_MINUTE, None, then).await.unwrap();
    (past, then)
}

fn identity(agent: &str) -> Identity {
    Identity { name: name(agent), spread_key: Secret::sample() }
}

async fn console_page(fixture: &Fixture, path: &str) -> String {
    let answer = fixture.log_in(&fixture.token(Role::ReadOnly, "no").await.secret).await;
    let cookie = answer.split("set-cookie: ").nth(1).unwrap().split(';').next().unwrap();
    let request = format!("GET {path} HTTP/1.0\r\nCookie: {cookie}\r\n\r\n");
    let page = exchange(fixture.console_address(), &request).await;
    assert!(page.starts_with("HTTP/1.0 200"), "{path}: {page}");
    page
}

pub(crate) async fn an_impossible_value_is_rejected_in_a_few_words() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let mut sent: Vec<_> = member.first_records(5).await.iter().map(|each| json!(each)).collect();
    for (record, bps) in sent.iter_mut().zip([9.4e9, 1e200, 1e18]) {
        record["outcome"] = json!("measured");
        record["reason"] = Value::Null;
        record["result"] = json!({ "sustained_bps": bps });
    }
    sent[3]["reason"] = json!("x".repeat(3_000_000));
    sent[4]["outcome"] = json!("x".repeat(3_000_000));
    let Receipt { stored, rejected, .. } = member.push(&sent).await;
    assert_eq!((stored, rejected.len()), (1, 4));
    for (rejection, named) in
        rejected.iter().zip(["sustained_bps", "sustained_bps", "reason", "variant"])
    {
        assert!(rejection.error.contains(named) && rejection.error.len() < 400);
    }
}

/// Gives a slot of `down` or `ping` one of several kinds of nonsense.
fn spoil(record: &mut Value, round: usize) {
    let start = record["planned"].clone();
    let outage =
        |ms: u64| json!({ "start": start, "length_ms": ms, "probes": 3, "truncated": false });
    let result = match (record["task"] == "down", round) {
        (true, 0) => json!({ "sustained_bps": 1e200 }),
        (true, 1) => json!({ "sustained_bps": 1e18 }),
        (true, 2) => json!({ "sustained_bps": -7_777_777, "search": "verbose ".repeat(1000) }),
        (false, 0) => json!({ "rtt_median_ms": 1e200, "loss_ratio": -7_777_777 }),
        (false, 1) => json!({ "sent": 60, "lost": 7_777_777, "within_ms": { "100": 0 } }),
        (false, 2) => json!({ "outages": [outage(u64::MAX), outage(u64::MAX)] }),
        (false, 3) => json!({ "outages": vec![outage(31_000); 2000] }),
        _ => Value::Null,
    };
    if !result.is_null() {
        record["result"] = result;
        return;
    }
    record["outcome"] = json!("skipped");
    record["result"] = Value::Null;
    record["reason"] = json!(format!("made-up-{round}-{}", record["task"].as_str().unwrap()));
    match round {
        3 => record["reason"] = json!("verbose ".repeat(375_000)),
        4 => record["planned"] = json!("9999-01-01T00:00:00Z"),
        5 => {
            record["reason"] = json!("cross-traffic");
            record["cross_traffic"] = json!({
                "interface": "wan", "watched_ms": 1, "down_bps": u64::MAX, "up_bps": 0,
                "peak_down_bps": u64::MAX, "peak_up_bps": 0,
            });
        }
        _ => {}
    }
}

fn store_unchecked(fixture: &Fixture, records: &[Value]) {
    let mut database =
        rusqlite::Connection::open(fixture.folder.path().join("records.db")).unwrap();
    let transaction =
        database.transaction_with_behavior(rusqlite::TransactionBehavior::Immediate).unwrap();
    for json in records.iter().map(Value::to_string) {
        let record: Record = serde_json::from_str(&json).unwrap();
        transaction.execute("INSERT INTO bodies (json) VALUES (?)", [json]).unwrap();
        let insert = "INSERT INTO records (agent, slot, id, body, brief)
            VALUES (?, ?, ?, last_insert_rowid(), ?)";
        let brief = linegauge_report::pack(&record);
        let row = (record.agent.as_str(), record.slot.as_second(), record.id.as_str(), brief);
        transaction.execute(insert, row).unwrap();
    }
    transaction.commit().unwrap();
}

#[track_caller]
fn assert_clean(what: &str, text: &str) {
    let large = ["e200", "e+200", "e18", "e+18", "000000000000", "18446744073709551615"];
    let words: Vec<_> =
        text.split(|letter: char| !letter.is_alphanumeric() && !".+".contains(letter)).collect();
    // Ids and fractions may have any digits.
    let mut numbers = words.iter().filter(|word| word.len() != 32 && !word.contains('.'));
    let found = numbers.find(|word| {
        **word == "7777777"
            || (word.starts_with('1') && large.iter().any(|end| word.ends_with(end)))
    });
    assert!(found.is_none() && !text.contains("verbose"), "{what} has {found:?} or a long word");
}

pub(crate) async fn stored_nonsense_breaks_nothing_and_changes_no_other_lines_figures() {
    let fixture = start_with(with_console).await;
    let (past, then) = yesterday(&fixture).await;
    let end = then + SignedDuration::from_hours(20);
    let mut records = Vec::new();
    for agent in [identity("faulty"), identity("sound")] {
        let member = past.join(agent.clone(), then).await.unwrap();
        let (_, told) = member.pull(&InstructionsQuery::default(), None, then).await.unwrap();
        let assignment = told.unwrap().assignments.remove(0).read().unwrap();
        let measured = assignment.slots(&agent, then, end).map(|slot| {
            let mut record = assignment.record(&agent.name, &slot, Outcome::Measured, None);
            record.started = Some(record.planned);
            record.ended = Some(record.planned + SignedDuration::from_secs(4));
            record.result = Some(match slot.task.as_str() {
                "down" => json!({ "sustained_bps": 50_000_000 }),
                _ => json!({ "rtt_median_ms": 9, "sent": 60, "lost": 0, "loss_ratio": 0, "outages": [] }),
            });
            json!(record)
        });
        records.push(measured.collect::<Vec<_>>());
    }
    let selection =
        Selection { from: Some(then.into()), to: Some(end.into()), ..Selection::default() };
    let file = async |by: &str, format| {
        let query = ReportQuery { by: vec![name(by)], format, ..ReportQuery::default() };
        String::from_utf8(fixture.operator.report(&selection, &query).await.unwrap()).unwrap()
    };
    let report =
        async |by| serde_json::from_str::<Report>(&file(by, ReportFormat::Json).await).unwrap();
    store_unchecked(&fixture, &records[1]);
    let before = [report("agent").await, report("isp").await];
    records[0].iter_mut().enumerate().for_each(|(index, record)| spoil(record, index / 2));
    store_unchecked(&fixture, &records[0]);

    // The faulty line has no true result, so every figure is as if it had been silent.
    for (before, after) in before.iter().zip([report("agent").await, report("isp").await]) {
        assert_eq!(before.sections.len(), after.sections.len());
        for (before, after) in before.sections.iter().zip(&after.sections) {
            assert_eq!(before.figures, after.figures);
            assert!(after.coverage.reasons.len() <= 18, "{}", after.reason_words());
            assert_eq!(after.coverage.reasons.values().sum::<u64>(), after.coverage.slots.skipped);
            assert_eq!(after.coverage.slots.unreported, 0);
        }
    }
    for format in [ReportFormat::Json, ReportFormat::Csv, ReportFormat::Html] {
        assert_clean(&format!("{format:?}"), &file("agent", format).await);
    }
    for (format, pseudonymous) in [
        (ExportFormat::Csv, false),
        (ExportFormat::UsacSpeed, false),
        (ExportFormat::UsacLatency, false),
        (ExportFormat::Rfc8194, false),
        (ExportFormat::Jsonl, true),
    ] {
        let query = ExportQuery { format, method: None, pseudonymous };
        let mut download = fixture.operator.export(&selection, &query).await.unwrap();
        let mut file = Vec::new();
        while let Some(piece) = download.next_piece().await.unwrap() {
            file.extend(piece);
        }
        let file = String::from_utf8(file).unwrap();
        assert!(file.lines().count() > 2400, "{format:?}");
        assert_clean(&format!("{format:?}"), &file);
    }
    let slots = format!("/agents/faulty/slots?from={then:.0}&to={end:.0}");
    for path in ["/", "/agents/faulty", "/reports?by=agent", &slots] {
        assert_clean(path, &console_page(&fixture, path).await);
    }
    assert!(!fixture.metrics().await.contains("made-up"));

    // The ledger itself keeps the evidence.
    let ledger = fixture.ledger(LedgerQuery::default()).await;
    assert_eq!(ledger[0].result, Some(json!({ "sustained_bps": 1e200 })));
}

/// 30 one-second schedules with 20 tasks each.
fn oversized_plan() -> String {
    let names: Vec<_> = (0..20).map(|task| format!("t{task}")).collect();
    let tasks = names.iter().map(|task| format!("  {task}: {{ method: latency, peer: a }}\n"));
    let run = names.join(", ");
    let schedules = (0..30).map(|each| format!("  s{each}: {{ every: 1s, run: [{run}] }}\n"));
    format!(
        "version: 1\nname: panel\npeers: {{ a: peer.invalid }}\ntasks:\n{}schedules:\n{}",
        tasks.collect::<String>(),
        schedules.collect::<String>()
    )
}

pub(crate) async fn a_plan_with_too_many_slots_is_refused_and_a_stored_one_is_void() {
    let fixture = start().await;
    let Err(Error::Refused { status: 422, problems, .. }) =
        fixture.operator.apply_plan(&oversized_plan()).await
    else {
        panic!("the plan was not refused");
    };
    assert!(problems[0].message.contains("51840000 slots a day, and the limit is 1000000"));

    let (past, then) = yesterday(&fixture).await;
    past.join(identity("old"), then).await.unwrap();
    drop(past);
    let Fixture { folder, storage, server, .. } = fixture;
    server.stop().await.unwrap();
    let registry = rusqlite::Connection::open(folder.path().join("registry.db")).unwrap();
    registry.execute("UPDATE revisions SET yaml = ?", [oversized_plan()]).unwrap();

    let mut fixture = Fixture::on(folder, storage, with_console).await;
    assert!(console_page(&fixture, "/plans").await.contains("This revision is void"));
    let withdrawal = "version: 1\nname: panel\npeers: {}\ntasks: {}\nschedules: {}";
    for joiner in ["while-newest", "once-withdrawn"] {
        let (instructions, _) = fixture.join(joiner, "no").await.instructions().await;
        assert!(instructions.assignments.iter().all(|each| each.revision != 1));
        assert_eq!(fixture.ledger(LedgerQuery::default()).await, []);
        let report = fixture.operator.report(&Selection::default(), &ReportQuery::default()).await;
        assert_eq!(serde_json::from_slice::<Report>(&report.unwrap()).unwrap().sections, []);
        assert!(!console_page(&fixture, "/agents/old").await.contains("t19"));
        fixture.operator.apply_plan(withdrawal).await.unwrap();
        fixture = fixture.restart_with(with_console).await;
    }
}
