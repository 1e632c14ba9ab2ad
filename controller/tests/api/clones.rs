//! Two gateways with one credential.

use super::*;

/// The same agent on another host.
fn on_host(member: &Member, fixture: &Fixture, host: u64) -> Member {
    let member = member.at(fixture);
    Member { client: member.client.with_instance(Instance { host, run: host }), ..member }
}

async fn pull(member: &Member, copy: bool) -> Result<linegauge_client::Pulled, Error> {
    member.client.pull(&InstructionsQuery { copy, ..Default::default() }, None).await
}

async fn wait_for_gauge(fixtures: &[&Fixture], value: u32) {
    let series = format!("\nlinegauge_cloned_agents {value}\n");
    eventually(async || {
        let pages = futures_util::future::join_all(fixtures.iter().map(|each| each.metrics()));
        pages.await.concat().contains(&series).then_some(())
    })
    .await
}

pub(crate) async fn a_copy_delivers_nothing_and_is_refused_shown_and_audited_once() {
    let fixture = start().await;
    let beside = match backend() {
        Backend::Sqlite => None,
        _ => Some(fixture.beside().await),
    };
    let other = beside.as_ref().unwrap_or(&fixture);
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let member = fixture.join("kitchen", "no").await;
    let original = on_host(&member, &fixture, 1);
    let copy = on_host(&member, other, 2);
    let records = original.first_records(2).await;
    let batch = Batch { records: records.iter().map(|record| json!(record)).collect() };
    wait_for_gauge(&[&fixture, other], 0).await;

    assert_eq!(status(copy.client.push(&batch).await), 503);
    for _ in 0..2 {
        pull(&copy, false).await.unwrap();
        assert_eq!(status(copy.client.push(&batch).await), 503);
        assert_eq!(fixture.operator.agents().await.unwrap()[0].cloned, None);
        pull(&original, false).await.unwrap();
    }
    let refusal = pull(&copy, false).await.unwrap_err().to_string();
    assert!(refusal.contains("copy of that of kitchen") && refusal.contains("join again"));
    assert_eq!(status(pull(&on_host(&member, other, 3), true).await), 409);
    assert_eq!(status(copy.client.push(&batch).await), 503);
    assert_eq!(original.push(&records[..1]).await.stored, 1);
    // Release 0.1.0 gives no instance.
    pull(&member, false).await.unwrap();
    assert_eq!(member.push(&records[1..]).await.stored, 1);

    assert!(fixture.operator.agents().await.unwrap()[0].cloned.is_some());
    let actions = fixture.operator.export_agent(&name("kitchen")).await.unwrap().actions;
    let refusals: Vec<_> = actions.iter().filter(|each| each.action.contains("a copy")).collect();
    assert_eq!(refusals.iter().map(|each| &each.actor).collect::<Vec<_>>(), ["controller"]);
    wait_for_gauge(&[&fixture, other], 1).await;
    fixture.operator.revoke_agent(&name("kitchen")).await.unwrap();
    wait_for_gauge(&[&fixture, other], 0).await;
}

pub(crate) async fn an_instance_that_cannot_be_read_is_refused() {
    let fixture = start().await;
    let member = fixture.join("kitchen", "no").await;
    for text in ["1", "1.x", "1.2.3", "10000000000000000.1", "é.1"] {
        let mut curl = fixture.curl(&member.token, "instructions");
        curl.args(["--header", &format!("{INSTANCE_HEADER}: {text}")]);
        let output = tokio::task::spawn_blocking(move || curl.output()).await.unwrap().unwrap();
        let answer = String::from_utf8(output.stdout).unwrap();
        assert!(answer.contains(" 400") && answer.contains("two hexadecimal"), "{answer}");
    }
}
