//! Certificate pinning: trusts one CA, identified by its fingerprint, with no certificate store.

use std::sync::{Arc, Mutex, PoisonError};

use jiff::Timestamp;
use linegauge_schemas::Fingerprint;
use linegauge_schemas::api::CONTROLLER_NAME;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};

/// A lower bound on the current time, for a machine that cannot trust its clock.
#[derive(Debug)]
pub(crate) struct KnownTime(Mutex<Timestamp>);

impl KnownTime {
    pub(crate) fn new(time: Timestamp) -> Self {
        Self(Mutex::new(time))
    }

    pub(crate) fn set(&self, time: Timestamp) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = time;
    }

    /// Verifies a chain at the earliest time, from the known time on, at which all its certificates
    /// have become valid.
    fn check(
        &self,
        chain_length: usize,
        check_at: impl Fn(UnixTime) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let known = self.0.lock().unwrap_or_else(PoisonError::into_inner).as_duration();
        let mut checked =
            check_at(UnixTime::since_unix_epoch(known.try_into().unwrap_or_default()));
        for _ in 0..chain_length {
            if let Err(Error::InvalidCertificate(CertificateError::NotValidYetContext {
                not_before,
                ..
            })) = checked
            {
                checked = check_at(not_before);
            }
        }
        checked
    }
}

pub(crate) fn config(authority: Fingerprint, known_time: Option<Arc<KnownTime>>) -> ClientConfig {
    let provider = linegauge_tls::provider();
    let verifier =
        Pinned { authority, known_time, algorithms: provider.signature_verification_algorithms };
    ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])
        .expect("ring supports TLS 1.3")
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth()
}

/// The server sends its CA's certificate along with its own. If that matches the fingerprint, it is
/// the trust anchor for a normal check of the chain and the name.
#[derive(Debug)]
struct Pinned {
    authority: Fingerprint,
    known_time: Option<Arc<KnownTime>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if Fingerprint::of(own) == self.authority {
            return Ok(ServerCertVerified::assertion());
        }
        let anchor =
            others.iter().find(|certificate| Fingerprint::of(certificate) == self.authority);
        let anchor = anchor.ok_or_else(|| {
            Error::General("its certificate is not from the authority that the token names".into())
        })?;
        let mut roots = RootCertStore::empty();
        roots.add(anchor.clone())?;

        let certificate = ParsedCertificate::try_from(own)?;
        let check_at = |time| {
            verify_server_cert_signed_by_trust_anchor(
                &certificate,
                &roots,
                others,
                time,
                self.algorithms.all,
            )
        };
        check_at(now).or_else(|error| match &self.known_time {
            Some(known_time) => known_time.check(others.len() + 1, check_at),
            None => Err(error),
        })?;
        let any_address = ServerName::try_from(CONTROLLER_NAME).expect("it is a DNS name");
        verify_server_name(&certificate, &any_address)
            .or_else(|_| verify_server_name(&certificate, name))?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
