//! Large rosters, and several at once.

use std::process::Stdio;
use std::time::Duration;

use super::*;

pub(crate) async fn a_mistake_on_the_last_page_undoes_the_pages_before() {
    let fixture = start().await;
    fixture.join("Z9", "no").await;
    let rows: String = (0..6050).map(|line| format!("line-{line},Acme\n")).collect();
    let entries = fixture.operator.audit().await.unwrap().len();

    let refused = fixture.import(&format!("agent,isp\nz9,Acme\n{rows}")).await;
    let Err(Error::Refused { problems, .. }) = refused else { panic!("{refused:?}") };
    assert!(problems.len() == 1 && problems[0].line == 2, "{problems:?}");
    assert!(problems[0].message.contains("but one is named \"Z9\""));
    assert!(fixture.operator.roster().await.unwrap().is_empty());

    let file = format!("agent,isp\nZ9,Acme\n{rows}");
    let imported = fixture.import(&file).await.unwrap();
    assert_eq!((imported.agents, imported.changed, imported.not_joined.len()), (6051, 6051, 6050));
    assert_eq!(fixture.import(&file).await.unwrap().changed, 0);
    assert_eq!(fixture.operator.roster().await.unwrap().len(), 6051);
    assert_eq!(fixture.operator.agents().await.unwrap()[0].labels["isp"], "Acme");
    let audit = fixture.operator.audit().await.unwrap();
    let actions: Vec<_> = audit[entries..].iter().map(|entry| &entry.action).collect();
    assert_eq!(actions, ["added to the roster of 6051 agents"]);
}

pub(crate) async fn a_roster_over_the_limit_is_told_the_limit() {
    let refused = start().await.import(&"#".repeat(MAX_ROSTER_BYTES + 1)).await;
    let Err(Error::Refused { status: 413, message, .. }) = refused else { panic!("{refused:?}") };
    assert!(message.contains("32 MiB"), "{message}");
}

pub(crate) async fn an_import_waits_for_the_one_before_it() {
    let fixture = start().await;
    let admin = fixture.token(Role::Admin, "no").await;
    let mut curl = fixture.curl(&admin, "roster");
    curl.args(["--request", "POST", "--upload-file", "-"]);
    let mut unfinished = curl.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    let client = Client::new(admin).unwrap();
    let import =
        async || client.import_roster("agent,isp\na,b\n".into(), &RosterQuery::default()).await;
    eventually(async || tokio::time::timeout(Duration::from_secs(2), import()).await.err()).await;
    unfinished.kill().unwrap();
    unfinished.wait().unwrap();
    import().await.unwrap();
}
