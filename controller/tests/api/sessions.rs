//! The console's sessions.

use super::*;

async fn send(fixture: &Fixture, request: &str, cookie: &str) -> String {
    exchange(fixture.console_address(), &format!("{request} HTTP/1.0\r\nCookie: {cookie}\r\n\r\n"))
        .await
}

async fn opens(fixture: &Fixture, cookie: &str) -> bool {
    send(fixture, "GET /plans", cookie).await.starts_with("HTTP/1.0 200")
}

pub(crate) async fn logging_out_ends_that_session_on_every_controller_and_after_a_restart() {
    let fixture = start_with(with_console).await;
    let other =
        Fixture::on(tempfile::tempdir().unwrap(), fixture.storage.clone(), with_console).await;
    let token = fixture.token(Role::ReadOnly, "no").await;
    let log_in = async || {
        let answer = fixture.log_in(&token.secret).await;
        answer.split("set-cookie: ").nth(1).unwrap().split(';').next().unwrap().to_owned()
    };
    let ended = log_in().await;
    let kept = log_in().await;
    assert!(opens(&other, &ended).await);

    send(&fixture, "POST /logout", &ended).await;
    let (note, signature) = ended.rsplit_once('.').unwrap();
    let respelt = format!("{note}.{}", signature.to_uppercase());
    let restarted = fixture.restart_with(with_console).await;
    for controller in [&other, &restarted] {
        assert!(!opens(controller, &ended).await && !opens(controller, &respelt).await);
        assert!(opens(controller, &kept).await);
    }
}
