//! What the metrics say, and how many of them there can be.

use super::*;

/// The agent's first slot, as a test that found 50 Mbit/s and ended at some time.
async fn deliver_result(member: &Member, ended: Timestamp) {
    let mut record = member.first_records(1).await.remove(0);
    (record.outcome, record.reason, record.ended) = (Outcome::Measured, None, Some(ended));
    record.result = Some(json!({ "sustained_bps": 50_000_000 }));
    assert_eq!(member.push(&[record]).await.stored, 1);
}

pub(crate) async fn a_late_upload_is_counted_but_is_no_current_result() {
    let fixture = start_with(|options| options.metric_limits.metrics_agents = 2).await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    for (name, hours) in [("late", 1), ("prompt-1", 0), ("prompt-2", 0), ("too-many", 0)] {
        deliver_result(
            &fixture.join(name, "no").await,
            Timestamp::now() - SignedDuration::from_hours(hours),
        )
        .await;
    }
    let page = fixture.metrics().await;
    let own: Vec<_> = page.lines().filter(|line| line.starts_with("linegauge_agent_")).collect();
    assert_eq!(
        own,
        ["prompt-1", "prompt-2"].map(|name| format!(
            r#"linegauge_agent_capacity_bps{{agent="{name}",direction="down"}} 50000000"#
        ))
    );
    assert!(
        page.contains("linegauge_records_late_total 1\n")
            && page.contains("outcome=\"measured\",reason=\"\"} 4\n"),
        "{page}"
    );
}

pub(crate) async fn a_skip_that_used_up_its_retries_is_not_late() {
    let fixture = past::start_after(&[(past::hours_ago(2), PLAN)]).await;
    for (name, attempts) in [("retried", 30), ("late", 1)] {
        let member = fixture.join(name, "no").await;
        let mut record = member.first_records(1).await.remove(0);
        (record.planned, record.attempts) =
            (Timestamp::now() - SignedDuration::from_mins(30), attempts);
        record.slot = Timestamp::from_second(record.planned.as_second()).unwrap();
        record.derive_id();
        assert_eq!(member.push(&[record]).await.stored, 1);
    }
    assert!(fixture.metrics().await.contains("linegauge_records_late_total 1\n"));
}

pub(crate) async fn groups_beyond_the_limit_are_one_group_and_a_labels_text_is_escaped() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    fixture.import("agent,isp,down (Mbit/s)\na,\"A \"\"}\\\",50\nb,B,50\nc,C,50\n").await.unwrap();
    for name in ["a", "b", "c"] {
        fixture.join(name, "no").await;
    }
    let fixture = fixture.restart_with(|options| options.metric_limits.metrics_groups = 1).await;
    let page = eventually(async || {
        Some(fixture.metrics().await).filter(|page| page.contains("isp=\"other\""))
    })
    .await;
    let calling: Vec<_> = page.lines().filter(|line| line.contains("calling")).collect();
    assert_eq!(
        calling,
        [
            r#"linegauge_group_agents{isp="A \"}\\",region="unknown",state="calling",tier="50"} 1"#,
            r#"linegauge_group_agents{isp="other",region="other",state="calling",tier="other"} 2"#,
        ]
    );
}

pub(crate) async fn prometheus_sees_each_new_series_at_zero_and_no_stored_count_twice() {
    let scrape = async |fixture: &Fixture| {
        let request = "GET /metrics HTTP/1.0\r\nX-Prometheus-Scrape-Timeout-Seconds: 10\r\n\r\n";
        let page = exchange(fixture.server.metrics_address(), request).await;
        let total = |series: &str| {
            let lines = page.lines().filter(|line| line.starts_with(series));
            lines.map(|line| line.rsplit(' ').next().unwrap().parse().unwrap()).reduce(f64::max)
        };
        ["linegauge_slots_total", "linegauge_records_received_total", "linegauge_line_down_total"]
            .map(total)
    };
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("a", "no").await;
    let mut record = member.first_records(1).await.remove(0);
    record.outcome = Outcome::Failed;
    record.reason = Some(Reason::LineDown);
    assert_eq!(member.push(&[record]).await.stored, 1);

    assert_eq!(scrape(&fixture).await, [Some(0.0); 3]);
    assert_eq!(scrape(&fixture).await, [Some(1.0); 3]);
    assert_eq!(scrape(&fixture.restart().await).await[0], Some(1.0));
}
