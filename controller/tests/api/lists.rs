//! Pages and filters of the lists.

use linegauge_client::Page;
use linegauge_controller::simulation::Simulated;

use super::*;

/// The items of every page, and each page's length.
async fn walk<T>(
    page: impl AsyncFn(Option<String>) -> Result<Page<T>, Error>,
) -> (Vec<T>, Vec<usize>) {
    let mut all = Vec::new();
    let mut lengths = Vec::new();
    let mut after = None;
    loop {
        let Page { items, next } = page(after).await.unwrap();
        lengths.push(items.len());
        all.extend(items);
        if next.is_none() {
            return (all, lengths);
        }
        after = next;
    }
}

pub(crate) async fn agents_and_the_roster_are_paged_and_filtered() {
    let fixture = start().await;
    for (agent, country) in
        [("a", "no"), ("b", "no"), ("c", "se"), ("d", "no"), ("é", "no"), ("ü", "no")]
    {
        fixture.join(agent, country).await;
    }
    let others: String = (0..600).map(|line| format!("b{line},y\n")).collect();
    fixture.import(&format!("agent,olt\na,x\nb,y\nc,x\nd,x\né,x\nü,y\n{others}")).await.unwrap();
    let operator = &fixture.operator;
    let filters = |texts: &[&str]| texts.iter().map(|text| text.parse().unwrap()).collect();

    let (agents, lengths) = walk(async |after| {
        let label = filters(&["olt=x", "country=no"]);
        operator
            .find_agents(&AgentsQuery { label, after: after.as_deref().map(name), limit: Some(2) })
            .await
    })
    .await;
    assert_eq!(agents.iter().map(|each| each.agent.as_str()).collect::<Vec<_>>(), ["a", "d", "é"]);
    assert_eq!(lengths, [2, 1]);

    let (lines, lengths) = walk(async |after| {
        let after = after.as_deref().map(name);
        operator
            .find_roster(&RosterListQuery {
                agent: None,
                label: filters(&["olt=x"]),
                after,
                limit: Some(2),
            })
            .await
    })
    .await;
    assert_eq!(
        lines.iter().map(|each| each.agent.as_str()).collect::<Vec<_>>(),
        ["a", "c", "d", "é"]
    );
    assert_eq!(lengths, [2, 2]);
    let one = RosterListQuery { agent: Some(name("c")), ..RosterListQuery::default() };
    assert_eq!(operator.find_roster(&one).await.unwrap().items, lines[1..2]);
}

pub(crate) async fn the_pages_of_tokens_plans_and_the_audit_log_add_up_to_the_whole() {
    let fixture = start().await;
    let operator = &fixture.operator;
    // Entries of one instant are the hard case for a cursor.
    let instant = Timestamp::now() - SignedDuration::from_secs(1);
    let simulated = Simulated::open(&fixture.storage).await.unwrap();
    for revision in 0..10 {
        let plan = PLAN.replace("panel", ["one", "two"][revision % 2]);
        simulated.apply(&format!("{plan}# {revision}"), None, instant).await.unwrap();
    }
    let mut peers = Vec::new();
    for _ in 0..3 {
        fixture.token(Role::Agent, "no").await;
        peers.push(fixture.token(Role::Peer, "no").await.id());
    }
    fixture.join("a", "no").await;
    operator.revoke_agent(&name("a")).await.unwrap();

    let (tokens, _) = walk(async |after| {
        let after = after.as_deref().map(name);
        operator.find_tokens(&TokensQuery { role: Some(Role::Peer), after, limit: Some(2) }).await
    })
    .await;
    assert_eq!(tokens.into_iter().map(|token| token.id).collect::<Vec<_>>(), peers);

    let (revisions, _) = walk(async |after| {
        let after = after.map(|after| after.parse().unwrap());
        operator.find_plans(&PlansQuery { plan: Some(name("two")), after, limit: Some(2) }).await
    })
    .await;
    assert_eq!(revisions.iter().map(|each| each.revision).collect::<Vec<_>>(), [1, 2, 3, 4, 5]);
    assert_eq!(operator.plans().await.unwrap().len(), 10);

    let actions = async |query: AuditQuery| {
        walk(async |after| {
            operator.find_actions(&AuditQuery { after, limit: Some(3), ..query.clone() }).await
        })
        .await
        .0
    };
    let all = AuditQuery::default;
    assert_eq!(actions(all()).await, operator.audit().await.unwrap());
    let later = Some(instant + SignedDuration::from_millis(1));
    assert_eq!(actions(AuditQuery { to: later, ..all() }).await.len(), 10);
    assert_eq!(actions(AuditQuery { from: later, ..all() }).await.len(), 8);
    assert_eq!(actions(AuditQuery { agent: Some(name("a")), ..all() }).await.len(), 1);
    assert_eq!(actions(AuditQuery { actor: Some(name("nobody")), ..all() }).await, []);
}

pub(crate) async fn a_list_links_to_its_next_page_and_refuses_a_query_that_it_does_not_know() {
    let fixture = start().await;
    for agent in ["a", "b", "c"] {
        fixture.join(agent, "no").await;
    }
    let admin = fixture.token(Role::Admin, "no").await;
    let get = async |path: &str| {
        let mut curl = fixture.curl(&admin, path);
        let output = tokio::task::spawn_blocking(move || curl.output()).await.unwrap().unwrap();
        String::from_utf8(output.stdout).unwrap()
    };
    let page = get("agents?limit=2&label=country=no").await;
    assert!(
        page.contains("link: </v1/agents?limit=2&label=country%3Dno&after=b>; rel=\"next\""),
        "{page}"
    );
    for list in ["agents", "audit", "tokens", "plans", "roster"] {
        for (query, expected) in [
            ("limt=2", "unknown field `limt`"),
            ("limit=0", "1 to 1000"),
            ("limit=1001", "1 to 1000"),
        ] {
            let answer = get(&format!("{list}?{query}")).await;
            assert!(answer.starts_with("HTTP/1.1 400") && answer.contains(expected), "{answer}");
        }
    }
    assert!(get("audit?after=x").await.starts_with("HTTP/1.1 422"));
    assert!(get("tokens?after=x").await.starts_with("HTTP/1.1 404"));
    assert!(get("plans").await.ends_with("\r\n\r\n[]"));
}
