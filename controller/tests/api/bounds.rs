//! Reports of long pasts and many groups.

use std::time::Duration;

use super::past::*;
use super::*;

fn probing(every: &str) -> String {
    format!(
        "version: 1\nname: p\npeers: {{ a: peer.invalid }}\ntasks: {{ down: {{ method: capacity, peer: a }} }}\n\
        schedules: {{ s: {{ every: {every}, spread: 0, run: down }} }}"
    )
}

pub(crate) async fn a_long_line_is_read_in_stretches_with_no_slot_lost_or_doubled() {
    let period = hours_ago(49)..hours_ago(1);
    let revised = hours_ago(13);
    let fixture = start_after(&[(period.start, &probing("1s")), (revised, &probing("2s"))]).await;
    let member = fixture.join("a", "no").await;
    let query = InstructionsQuery { ended_after: Some(period.start), ..Default::default() };
    let (mut told, _) = member.client.pull(&query, None).await.unwrap().update.unwrap();
    let first = told.assignments.remove(0).read().unwrap();
    // These lie on both sides of a stretch's end.
    let from = period.start + SignedDuration::from_secs(49_500);
    let slots = first.slots(&member.identity, from, revised).take(1000);
    let missed = |slot| first.record(&name("a"), &slot, Outcome::Missed, Some(Reason::AgentDown));
    assert_eq!(member.push(&slots.map(missed).collect::<Vec<_>>()).await.stored, 1000);

    let report = fixture.report_of(period, json!({})).await.unwrap();
    let slots = report.sections[0].coverage.slots;
    let owed = 36 * 3600 + 12 * 1800;
    assert_eq!((report.sections[0].lines, slots.missed, slots.planned()), (1, 1000, owed));
    assert_eq!(report.sections[0].figures[0].slots, owed);
}

pub(crate) async fn a_report_stops_when_its_caller_leaves() {
    let years = hours_ago(20 * 365 * 24)..hours_ago(1);
    let fixture = start_after(&[(years.start, &probing("1s"))]).await;
    fixture.join("a", "no").await;
    for _ in 0..6 {
        let endless = fixture.report_of(years.clone(), json!({}));
        assert!(tokio::time::timeout(Duration::from_millis(300), endless).await.is_err());
    }
    let short = fixture.report_of(hours_ago(2)..years.end, json!({}));
    tokio::time::timeout(Duration::from_secs(60), short).await.unwrap().unwrap();
}

pub(crate) async fn a_report_of_too_many_sections_is_refused_by_its_limit() {
    let period = hours_ago(365 * 24)..hours_ago(1);
    let fixture = start_after(&[(period.start, &probing("1h"))]).await;
    for number in 0..7 {
        fixture.join(&format!("gateway-{number}"), "no").await;
    }
    let refusal =
        fixture.report_of(period.clone(), json!({ "by": ["agent", "day", "hour"] })).await;
    assert!(refusal.err().unwrap().to_string().contains("the limit is 50000 sections"));
    let by_agent = fixture.report_of(period, json!({ "by": ["agent"] })).await.unwrap();
    assert_eq!(by_agent.sections.len(), 7);
}

pub(crate) async fn a_line_that_joined_after_a_plan_ended_does_not_unbound_the_others() {
    let years = hours_ago(20 * 365 * 24)..hours_ago(1);
    let end = years.end.strftime("%Y-%m-%d %H:%M");
    let plan = format!("{}\nend: {end}", probing("1s"));
    let fixture = start_after(&[(years.start, &plan)]).await;
    fixture.join("early", "no").await;
    let fixture = fixture.restart().await;
    fixture.join("a-late", "no").await;
    wait_until_past(Timestamp::now() + SignedDuration::from_secs(1)).await;
    let mut listing = fixture.operator.ledger(&LedgerQuery::default()).await.unwrap();
    let first = tokio::time::timeout(Duration::from_secs(20), listing.next_records()).await;
    assert_eq!(first.unwrap().unwrap().unwrap()[0].slot, years.start);
}
