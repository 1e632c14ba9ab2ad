//! What the controller refuses to take.

use tokio::net::TcpStream;

use super::*;

pub(crate) async fn a_small_body_that_unpacks_to_a_large_one_is_refused() {
    let fixture = start().await;
    let member = fixture.join("a", "no").await;
    let records = vec![json!("0".repeat(MAX_BODY_BYTES))];
    assert_eq!(status(member.client.push(&Batch { records }).await), 413);
    assert_eq!(
        status(member.client.join(&Join { name: None, credential: Secret::generate() }).await),
        401
    );
    assert_eq!(status(fixture.operator.apply_plan(&"#".repeat(600_000)).await), 413);
}

pub(crate) async fn a_caller_that_is_too_quick_is_told_when_to_return_and_others_are_served() {
    let fixture = start_with(|options| options.limits.max_requests = 1.try_into().unwrap()).await;
    let (greedy, other) = (fixture.join("a", "no").await, fixture.join("b", "no").await);
    let mut answers = Vec::new();
    for _ in 0..100 {
        answers.push(greedy.client.pull(&InstructionsQuery::default(), None).await);
    }
    assert!(answers[..9].iter().all(Result::is_ok));
    assert!(answers.iter().any(|answer| matches!(
        answer,
        Err(Error::Refused { status: 429, retry_after: Some(_), .. })
    )));
    other.instructions().await;
}

pub(crate) async fn a_connection_too_many_is_closed_at_once_and_its_place_comes_free_again() {
    let fixture =
        start_with(|options| options.limits.max_connections_per_address = 2.try_into().unwrap())
            .await;
    let connect = async || TcpStream::connect(fixture.server.address()).await.unwrap();
    let held = [connect().await, connect().await];
    let closed = tokio::time::timeout(std::time::Duration::from_secs(5), async {
        connect().await.read(&mut [0]).await
    });
    assert!(matches!(closed.await.unwrap(), Ok(0) | Err(_)));
    drop(held);
    let client = Client::new(fixture.token(Role::ReadOnly, "no").await).unwrap();
    eventually(async || client.agents().await.ok()).await;
}
