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

pub(crate) async fn unknown_secrets_are_limited_by_address_and_good_ones_still_pass() {
    let fixture = start_with(|options| {
        with_console(options);
        options.limits.max_requests = 1.try_into().unwrap();
    })
    .await;
    let member = fixture.join("a", "no").await;
    let reader = fixture.token(Role::ReadOnly, "no").await;
    let stranger = || Client::new(Token { secret: Secret::generate(), ..reader.clone() }).unwrap();
    assert_eq!(status(stranger().agents().await), 401);

    let mut limited = [0; 3];
    for _ in 0..30 {
        let login = fixture.log_in(&Secret::generate()).await;
        limited[0] += u32::from(login.contains(" 429 ") && login.contains("retry-after: "));
        limited[1] += u32::from(status(stranger().agents().await) == 429);
        limited[2] +=
            u32::from(status(stranger().pull(&InstructionsQuery::default(), None).await) == 429);
    }
    assert!(!limited.contains(&0), "{limited:?}");
    member.instructions().await;
    Client::new(reader.clone()).unwrap().agents().await.unwrap();
    assert!(fixture.log_in(&reader.secret).await.contains("set-cookie"));
}

pub(crate) async fn the_plain_listeners_limit_their_connections_and_headers() {
    let fixture = start_with(|options| {
        with_console(options);
        options.limits.max_connections_per_address = 4.try_into().unwrap();
    })
    .await;
    for (address, route) in
        [(fixture.console_address(), "login"), (fixture.server.metrics_address(), "healthz")]
    {
        // A connection that is closed with a request unread is reset, so the answer is not read to its end.
        let status_line = async |kibibytes: usize| {
            let mut stream = TcpStream::connect(address).await.unwrap();
            let request =
                format!("GET /{route} HTTP/1.1\r\nX: {}\r\n\r\n", "x".repeat(kibibytes << 10));
            stream.write_all(request.as_bytes()).await.ok()?;
            let mut line = [0; 12];
            stream.read_exact(&mut line).await.ok().map(|_| line)
        };
        assert_eq!(status_line(31).await, Some(*b"HTTP/1.1 200"));
        assert_eq!(status_line(33).await, Some(*b"HTTP/1.1 431"));
        assert_eq!(status_line(40).await, Some(*b"HTTP/1.1 431"));
        let mut held = Vec::new();
        eventually(async || {
            held.push(TcpStream::connect(address).await.unwrap());
            status_line(1).await.is_none().then_some(())
        })
        .await;
        assert!(held.len() <= 4);
        drop(held);
        eventually(async || status_line(1).await).await;
    }
}
