//! Certificates, tokens, roles and keys.

use super::*;

pub(crate) async fn a_client_trusts_only_the_authority_in_its_token() {
    let (ours, theirs) = (start().await, start().await);
    let token = ours.token(Role::Admin, "no").await;
    assert!(Client::new(token.clone()).unwrap().agents().await.is_ok());
    let impostor = Client::new(Token { url: theirs.server.url().into(), ..token }).unwrap();
    assert!(impostor.agents().await.unwrap_err().to_string().contains("not from the authority"));
}

async fn serve_with_chain(folder: &Path, chain: String, key: &rcgen::KeyPair) -> Server {
    let (chain_path, key_path) = (folder.join("chain.pem"), folder.join("key.pem"));
    std::fs::write(&chain_path, chain).unwrap();
    std::fs::write(&key_path, key.serialize_pem()).unwrap();
    let mut options = Options::new(folder);
    options.certificate = Some((chain_path, key_path));
    Server::start(options).await.unwrap()
}

pub(crate) async fn an_operators_certificate_must_be_from_its_authority_and_for_its_address() {
    let authority = || {
        let mut parameters = rcgen::CertificateParams::default();
        parameters.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
        rcgen::CertifiedIssuer::self_signed(parameters, rcgen::KeyPair::generate().unwrap())
            .unwrap()
    };
    let (genuine, forger) = (authority(), authority());
    for (name, signer, trusted) in [
        ("127.0.0.1", &genuine, true),
        ("other.example", &genuine, false),
        ("127.0.0.1", &forger, false),
    ] {
        let (folder, key) = (tempfile::tempdir().unwrap(), rcgen::KeyPair::generate().unwrap());
        let certificate = rcgen::CertificateParams::new([name.to_owned()])
            .unwrap()
            .signed_by(&key, signer)
            .unwrap();
        let _server =
            serve_with_chain(folder.path(), certificate.pem() + &genuine.pem(), &key).await;
        let operator = Client::new(local_access(folder.path()).await.unwrap()).unwrap();
        let token = operator
            .create_token(&NewToken { role: Role::Admin, ..NewToken::default() })
            .await
            .unwrap();
        assert_eq!(token.authority, Fingerprint::of(genuine.der()));
        assert_eq!(Client::new(token).unwrap().agents().await.is_ok(), trusted, "{name}");
    }
}

pub(crate) async fn each_token_and_credential_opens_only_its_own_routes() {
    let fixture = start().await;
    let member = fixture.join("a", "no").await;
    let joiner = Client::new(fixture.token(Role::Agent, "no").await).unwrap();
    let peer = Client::new(fixture.token(Role::Peer, "no").await).unwrap();

    assert_eq!(
        peer.peer_keys().await.unwrap().0,
        Vec::from_iter(member.instructions().await.0.peer_key)
    );
    assert_eq!(status(member.client.apply_plan(PLAN).await), 401);
    assert_eq!(status(joiner.agents().await), 403);
    assert_eq!(status(joiner.peer_keys().await), 403);
    assert_eq!(status(joiner.pull(&InstructionsQuery::default(), None).await), 401);
    assert_eq!(status(peer.join(&Join { name: None, credential: Secret::generate() }).await), 403);
    assert_eq!(status(peer.create_token(&NewToken::default()).await), 403);
}

pub(crate) async fn joining_again_is_the_same_agent_and_a_name_cannot_be_taken_over() {
    let fixture = start().await;
    let joiner = Client::new(fixture.token(Role::Agent, "no").await).unwrap();
    let request = Join { name: None, credential: Secret::generate() };
    let (first, again) =
        (joiner.join(&request).await.unwrap(), joiner.join(&request).await.unwrap());
    assert_eq!((&first.name, &first.spread_key), (&again.name, &again.spread_key));
    assert_eq!(
        status(joiner.join(&Join { name: Some(first.name), credential: Secret::generate() }).await),
        409
    );
    assert_eq!(fixture.operator.agents().await.unwrap().len(), 1);
}

pub(crate) async fn a_gateway_connects_whatever_its_clock_says_but_not_to_a_certificate_that_it_knows_has_expired()
 {
    let mut parameters = rcgen::CertificateParams::default();
    parameters.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    let authority =
        rcgen::CertifiedIssuer::self_signed(parameters, rcgen::KeyPair::generate().unwrap())
            .unwrap();
    let year = |year| format!("{year}-01-01T00:00:00Z").parse::<Timestamp>().unwrap();
    // To this machine each is as a current certificate is to one whose clock is years out.
    for (from, known, trusted) in [(2090, 1970, true), (2001, 2000, true), (2001, 2003, false)] {
        let (folder, key) = (tempfile::tempdir().unwrap(), rcgen::KeyPair::generate().unwrap());
        let mut own = rcgen::CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        (own.not_before, own.not_after) =
            (rcgen::date_time_ymd(from, 1, 1), rcgen::date_time_ymd(from, 4, 1));
        let _server = serve_with_chain(
            folder.path(),
            own.signed_by(&key, &authority).unwrap().pem() + &authority.pem(),
            &key,
        )
        .await;
        let operator = Client::new(local_access(folder.path()).await.unwrap()).unwrap();
        let token = operator.create_token(&NewToken::default()).await.unwrap();
        let request = Join { name: None, credential: Secret::generate() };
        assert!(Client::new(token.clone()).unwrap().join(&request).await.is_err());
        assert_eq!(
            Client::without_clock(token, year(known)).unwrap().join(&request).await.is_ok(),
            trusted
        );
    }
}

pub(crate) async fn a_read_only_token_changes_nothing() {
    let fixture = start().await;
    fixture.operator.apply_plan(PLAN).await.unwrap();
    fixture.join("a", "no").await;
    let reader = Client::new(fixture.token(Role::ReadOnly, "no").await).unwrap();
    assert_eq!((reader.agents().await.unwrap().len(), reader.plans().await.unwrap().len()), (1, 1));
    assert!(reader.ledger(&LedgerQuery::default()).await.is_ok());
    let a = name("a");
    let refusals = [
        status(reader.apply_plan(PLAN).await),
        status(reader.create_token(&NewToken::default()).await),
        status(reader.revoke_token(&a).await),
        status(
            reader
                .change_labels(&LabelChange {
                    agent: a.clone(),
                    set: Default::default(),
                    remove: Vec::new(),
                })
                .await,
        ),
        status(reader.revoke_agent(&a).await),
        status(reader.erase_agent(&a).await),
        status(reader.suppress(&serde_json::from_value(json!({ "name": "x" })).unwrap()).await),
        status(reader.lift(&a).await),
        status(
            reader
                .demand(&NewDemand {
                    agent: a.clone(),
                    plan: name("panel"),
                    tasks: vec![name("down")],
                    within: None,
                })
                .await,
        ),
        status(reader.rotate_key(&Rotation::default()).await),
        status(reader.peer_keys().await),
    ];
    assert_eq!(refusals, [403; 11]);
}

pub(crate) async fn a_token_ends_with_its_time_its_uses_or_its_revocation_and_its_agents_stay() {
    let fixture = start().await;
    let issue = async |request| fixture.operator.issue_token(&request).await.unwrap();
    let join = async |token: &Token, credential: &Secret| {
        Client::new(token.clone())
            .unwrap()
            .join(&Join { name: None, credential: credential.clone() })
            .await
    };
    let brief = issue(NewToken { expires: "1s".parse().ok(), ..NewToken::default() }).await;
    wait_until_past(brief.summary.expires.unwrap()).await;
    assert_eq!(status(join(&brief.token, &Secret::generate()).await), 401);

    let (single, credential) =
        (issue(NewToken { uses: Some(1), ..NewToken::default() }).await.token, Secret::generate());
    for _ in 0..2 {
        join(&single, &credential).await.unwrap();
    }
    assert!(join(&single, &Secret::generate()).await.unwrap_err().is_final());

    let admin = issue(NewToken { role: Role::Admin, ..NewToken::default() }).await.token;
    for token in [&admin, &single] {
        fixture.operator.revoke_token(&name(&token.id())).await.unwrap();
    }
    assert_eq!(status(Client::new(admin).unwrap().agents().await), 401);
    let agent = Client::new(Token { secret: credential, ..single }).unwrap();
    agent.pull(&InstructionsQuery::default(), None).await.unwrap();
    fixture
        .operator
        .revoke_agent(&fixture.operator.agents().await.unwrap()[0].agent)
        .await
        .unwrap();
    assert_eq!(status(agent.push(&Batch { records: Vec::new() }).await), 401);
}

pub(crate) async fn actions_are_logged_under_the_tokens_id_and_no_secret_is_stored() {
    let fixture = start().await;
    let (admin, member) = (fixture.token(Role::Admin, "no").await, fixture.join("a", "no").await);
    Client::new(admin.clone()).unwrap().apply_plan(PLAN).await.unwrap();
    let last = fixture.operator.audit().await.unwrap().pop().unwrap();
    assert_eq!(
        (last.actor, last.action.as_str()),
        (admin.id(), "applied revision 1 of plan panel")
    );
    assert!(fixture.holds(&admin.id()) || !matches!(fixture.storage, Storage::Folder(_)));
    assert!(
        !fixture.holds(&admin.secret.to_string())
            && !fixture.holds(&member.token.secret.to_string())
    );
}

pub(crate) async fn peers_get_a_new_key_before_agents_do() {
    let fixture = start().await;
    let (member, peer) = (
        fixture.join("a", "no").await,
        Client::new(fixture.token(Role::Peer, "no").await).unwrap(),
    );
    let old = member.instructions().await.0.peer_key.unwrap();
    peer.peer_keys().await.unwrap();
    fixture.operator.rotate_key(&Rotation::default()).await.unwrap();
    assert_eq!(status(fixture.operator.rotate_key(&Rotation::default()).await), 409);
    assert_eq!(member.instructions().await.0.peer_key.as_ref(), Some(&old));
    let (accepted, _) = peer.peer_keys().await.unwrap();
    assert!(accepted.len() == 2 && accepted[0] == old && accepted[1].id != old.id);
}
