//! Reloading the operator's certificate.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

use super::*;

fn authority() -> CertifiedIssuer<'static, KeyPair> {
    let mut parameters = CertificateParams::default();
    parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap()
}

pub(crate) async fn a_reload_takes_a_renewed_certificate_and_keeps_the_old_one_otherwise() {
    let folder = tempfile::tempdir().unwrap();
    let chain_file = folder.path().join("chain.pem");
    let key_file = folder.path().join("key.pem");
    let issue = |authority: &CertifiedIssuer<'_, KeyPair>, last_year| {
        let key = KeyPair::generate().unwrap();
        let mut own = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
        own.not_after = rcgen::date_time_ymd(last_year, 1, 1);
        let chain = own.signed_by(&key, authority).unwrap().pem() + &authority.pem();
        std::fs::write(&chain_file, chain).unwrap();
        std::fs::write(&key_file, key.serialize_pem()).unwrap();
    };
    let trusted = authority();
    issue(&trusted, 2001);
    let fixture =
        start_with(|options| options.certificate = Some((chain_file.clone(), key_file.clone())))
            .await;
    let token = fixture.token(Role::ReadOnly, "no").await;
    let connects = async || Client::new(token.clone()).unwrap().agents().await.is_ok();
    let expires_at = async |second: u64| {
        fixture
            .metrics()
            .await
            .contains(&format!("linegauge_certificate_expiry_timestamp_seconds {second}\n"))
    };
    assert!(!connects().await && expires_at(978_307_200).await);

    issue(&trusted, 2100);
    fixture.server.reload_certificate().unwrap();
    assert!(connects().await && expires_at(4_102_444_800).await);

    let refusal = || format!("{:#}", fixture.server.reload_certificate().unwrap_err());
    issue(&authority(), 2101);
    assert!(refusal().contains("lacks the certificate authority"));
    issue(&trusted, 2002);
    assert!(refusal().contains("expired at 2002"));
    issue(&trusted, 2101);
    std::fs::write(&key_file, KeyPair::generate().unwrap().serialize_pem()).unwrap();
    assert!(refusal().contains("cannot use"));
    assert!(connects().await && expires_at(4_102_444_800).await);
}
