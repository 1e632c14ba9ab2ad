//! Plans, rollouts, suppressions and demands.

use super::*;

pub(crate) async fn a_pull_is_conditional_and_follows_revisions_and_labels() {
    let fixture = start().await;
    let (member, other) = (fixture.join("a", "no").await, fixture.join("b", "se").await);
    assert_eq!(fixture.operator.apply_plan(PLAN).await.unwrap().agents, 1);
    let (instructions, version) = member.instructions().await;
    assert_eq!(
        (instructions.assignments[0].yaml.as_str(), instructions.assignments[0].zone.name()),
        (PLAN, "Europe/Oslo")
    );
    assert!(other.instructions().await.0.assignments.is_empty());

    let pull = async || {
        member.client.pull(&InstructionsQuery::default(), Some(&version)).await.unwrap().update
    };
    assert!(!fixture.operator.apply_plan(PLAN).await.unwrap().changed);
    assert!(pull().await.is_none());

    assert_eq!(fixture.operator.apply_plan(&PLAN.replace("1s", "2s")).await.unwrap().revision, 2);
    let [old, new] = &pull().await.unwrap().0.assignments[..] else { panic!() };
    assert_eq!((old.until, new.revision, new.until), (Some(new.since), 2, None));
    let later = member
        .client
        .pull(&InstructionsQuery { ended_after: old.until, ..Default::default() }, None)
        .await
        .unwrap();
    assert_eq!(later.update.unwrap().0.assignments, std::slice::from_ref(new));
    assert_eq!(fixture.operator.plans().await.unwrap()[0].yaml, PLAN);

    let change = LabelChange {
        agent: other.identity.name.clone(),
        set: [("country".parse().unwrap(), "no".into())].into(),
        remove: Vec::new(),
    };
    fixture.operator.change_labels(&change).await.unwrap();
    assert_eq!(other.instructions().await.0.assignments[0].revision, 2);
}

pub(crate) async fn a_bad_plan_never_replaces_a_good_one() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let Err(Error::Refused { status: 422, problems, .. }) =
        fixture.operator.apply_plan(&PLAN.replace("peer: a", "peer: b")).await
    else {
        panic!()
    };
    assert_eq!(problems[0].line, 7);
    assert_eq!(fixture.operator.plans().await.unwrap().len(), 1);
}

pub(crate) async fn a_rollout_reaches_its_share_only_grows_and_leaves_no_gap() {
    let fixture = start_in(tempfile::tempdir().unwrap(), |options| {
        options.limits.max_requests = 1000.try_into().unwrap()
    })
    .await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let mut members = Vec::new();
    for number in 0..60 {
        members.push(fixture.join(&format!("a{number}"), "no").await);
    }
    let (newer, mut had) = (PLAN.replace("1s", "2s"), Vec::new());
    for (share, expected) in [("20%", 1..30), ("70%", 25..58), ("100%", 60..61)] {
        let applied = fixture.operator.roll_out(&newer, share.parse().ok()).await.unwrap();
        let mut have = Vec::new();
        for member in &members {
            let assignments = member.instructions().await.0.assignments;
            assert!(assignments.windows(2).all(|pair| pair[0].until == Some(pair[1].since)));
            have.extend(
                (assignments.last().unwrap().yaml == newer).then(|| member.identity.name.clone()),
            );
        }
        assert!(
            expected.contains(&have.len())
                && have.len() == applied.agents
                && had.iter().all(|name| have.contains(name))
        );
        had = have;
    }
}

pub(crate) async fn a_suppression_is_told_to_the_agents_with_its_labels_until_it_is_lifted() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let (member, other) = (fixture.join("a", "no").await, fixture.join("b", "se").await);
    let (_, before) = member.instructions().await;
    let order = |tag: &str| -> Suppression {
        serde_json::from_value(
            json!({ "name": "works", "agents": { "country": "no" }, "tags": [tag] }),
        )
        .unwrap()
    };
    assert_eq!(fixture.operator.suppress(&order("lod")).await.unwrap().agents_affected, 0);
    assert_eq!(fixture.operator.suppress(&order("load")).await.unwrap().agents_affected, 1);
    let (told, version) = member.instructions().await;
    assert!(told.suppressions == [order("load")] && version != before);
    assert!(other.instructions().await.0.suppressions.is_empty());
    assert_eq!(
        status(
            fixture
                .operator
                .suppress(&Suppression { to: Some(Timestamp::UNIX_EPOCH), ..order("*") })
                .await
        ),
        422
    );
    fixture.operator.lift(&name("works")).await.unwrap();
    assert!(member.instructions().await.0.suppressions.is_empty());
}

pub(crate) async fn a_demand_is_owed_by_one_agent_and_is_no_scheduled_sample() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    let (member, other) = (fixture.join("a", "se").await, fixture.join("b", "se").await);
    let request = |task| NewDemand {
        agent: name("a"),
        plan: name("panel"),
        tasks: vec![name(task)],
        within: None,
    };
    assert_eq!(status(fixture.operator.demand(&request("sideways")).await), 422);
    wait_until_past(fixture.operator.demand(&request("down")).await.unwrap().slot).await;
    assert_eq!(
        (member.instructions().await.0.demands.len(), other.instructions().await.0.demands.len()),
        (1, 0)
    );
    let listed = async |scheduled| {
        fixture.ledger(LedgerQuery { scheduled: Some(scheduled), ..LedgerQuery::default() }).await
    };
    assert_eq!(
        (listed(true).await.len(), listed(false).await[0].outcome),
        (0, Outcome::Unreported)
    );
}

pub(crate) async fn applying_a_plan_counts_the_agents_that_lack_one_of_its_methods() {
    let fixture = start().await;
    let builds = [
        ("silent", None, None),
        ("small", Some("0.3.1"), Some("latency,dns")),
        ("whole", Some("0.3.1"), Some("latency,capacity")),
        ("with-nonsense", Some("\x1b[2J"), None),
    ];
    for (name, version, supports) in builds {
        let [version, supports] = [version, supports].map(|text| text.map(str::to_owned));
        let query = InstructionsQuery { version, supports, ..Default::default() };
        fixture.join(name, "no").await.client.pull(&query, None).await.unwrap();
    }
    // One that does not say its version is known by its client's header.
    let expected = [Some(env!("CARGO_PKG_VERSION")), Some("0.3.1"), Some("0.3.1"), None];
    eventually(async || {
        let agents = fixture.operator.agents().await.unwrap();
        agents.iter().map(|agent| agent.version.as_deref()).eq(expected).then_some(())
    })
    .await;

    let applied = json!(fixture.operator.apply_plan(PLAN).await.unwrap());
    assert_eq!(applied["agents"], 4);
    assert_eq!(applied["agents_without_method"], json!({ "capacity": 1 }));
}
