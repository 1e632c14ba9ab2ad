//! Verifies a server's certificate.
//!
//! A peer authenticates its certificate with its shared key, which it can do only after the TLS
//! handshake. So the handshake checks only that the server holds the certificate's private key, and
//! the chain is verified afterwards.

use std::sync::{Arc, LazyLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{Resumption, verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tokio_rustls::TlsConnector;

use crate::rpm::ALPN;

/// The system's root certificates, loaded only if needed. A gateway may have none.
static ROOTS: LazyLock<RootCertStore> = LazyLock::new(|| {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
});

/// TLS 1.3 with a full handshake each time. The caller must check the certificate.
pub(super) fn connector() -> TlsConnector {
    let verifier = Deferred(linegauge_tls::provider().signature_verification_algorithms);
    let mut config = ClientConfig::builder_with_provider(linegauge_tls::provider())
        .with_protocol_versions(&[&rustls::version::TLS13])
        .expect("ring supports TLS 1.3")
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    config.alpn_protocols = vec![ALPN.into()];
    config.resumption = Resumption::disabled();
    Arc::new(config).into()
}

/// Verifies a chain against the system's root certificates.
pub(super) fn verify(chain: &[CertificateDer<'_>], name: &ServerName<'_>) -> Result<(), Error> {
    let (leaf, intermediates) = chain.split_first().ok_or(Error::NoCertificatesPresented)?;
    let leaf = ParsedCertificate::try_from(leaf)?;
    let algorithms = linegauge_tls::provider().signature_verification_algorithms;
    verify_server_cert_signed_by_trust_anchor(
        &leaf,
        &ROOTS,
        intermediates,
        UnixTime::now(),
        algorithms.all,
    )?;
    verify_server_name(&leaf, name)
}

#[derive(Debug)]
struct Deferred(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for Deferred {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer<'_>,
        _: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        Err(Error::General("the method needs TLS 1.3".into()))
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signed, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
