//! The controller's certificate: from an authority of its own, or the operator's.

use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, bail, ensure};
use jiff::Timestamp;
use linegauge_schemas::Fingerprint;
use linegauge_schemas::api::CONTROLLER_NAME;
use rcgen::CertificateParams;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;
use x509_cert::der::Decode;

use crate::fleet::{Authority, new_key};
use crate::threads::lock;

#[derive(Clone)]
pub(crate) struct Tls {
    current: Arc<Mutex<Chain>>,
    /// The last certificate of the chain, which tokens name.
    pub(crate) authority: Fingerprint,
}

/// The certificates that new connections are shown.
#[derive(Clone)]
struct Chain {
    acceptor: TlsAcceptor,
    fingerprints: Vec<Fingerprint>,
    /// When the first of them expires.
    expires: Timestamp,
}

impl Tls {
    pub(super) fn acceptor(&self) -> TlsAcceptor {
        lock(&self.current).acceptor.clone()
    }

    pub(crate) fn expires(&self) -> Timestamp {
        lock(&self.current).expires
    }

    /// Shows new connections the chain in these files, unless clients would refuse it.
    pub(crate) fn reload(&self, chain: &Path, key: &Path, now: Timestamp) -> Result<()> {
        let new = lock(&Self::from_files(chain, key)?.current).clone();
        ensure!(
            new.fingerprints.contains(&self.authority),
            "{} lacks the certificate authority that tokens and agents trust; end the chain with that authority's certificate",
            chain.display()
        );
        if new.expires <= now {
            bail!("a certificate in {} expired at {}; renew it", chain.display(), new.expires);
        }
        *lock(&self.current) = new;
        Ok(())
    }

    /// A new certificate from the controller's own authority.
    pub(crate) fn from_own_authority(authority: &Authority, host: &str) -> Result<Self> {
        let (chain, key) = authority.issue(host)?;
        Self::new(chain, key)
    }

    /// The operator's chain and key, in PEM.
    pub(crate) fn from_files(chain: &Path, key: &Path) -> Result<Self> {
        let certificates = CertificateDer::pem_file_iter(chain)
            .and_then(Iterator::collect)
            .with_context(|| unreadable(chain))?;
        let key = PrivateKeyDer::from_pem_file(key).with_context(|| unreadable(key))?;
        Self::new(certificates, key).with_context(|| format!("cannot use {}", chain.display()))
    }

    /// A certificate for one process to talk to itself.
    pub(crate) fn throwaway() -> Result<Self> {
        let key = new_key()?;
        let certificate =
            CertificateParams::new([CONTROLLER_NAME.to_owned()])?.self_signed(&key)?;
        Self::new(vec![certificate.into()], key.into())
    }

    fn new(chain: Vec<CertificateDer<'static>>, key: PrivateKeyDer<'static>) -> Result<Self> {
        let authority = Fingerprint::of(chain.last().context("it holds no certificate")?);
        let fingerprints = chain.iter().map(|certificate| Fingerprint::of(certificate)).collect();
        let expires = chain.iter().filter_map(expiry).min().unwrap_or(Timestamp::MAX);
        let config = ServerConfig::builder_with_provider(linegauge_tls::provider())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_no_client_auth()
            .with_single_cert(chain, key)?;
        let chain = Chain { acceptor: Arc::new(config).into(), fingerprints, expires };
        Ok(Self { current: Arc::new(Mutex::new(chain)), authority })
    }
}

fn expiry(certificate: &CertificateDer<'_>) -> Option<Timestamp> {
    let validity = x509_cert::Certificate::from_der(certificate).ok()?.tbs_certificate.validity;
    Timestamp::try_from(validity.not_after.to_system_time()).ok()
}

fn unreadable(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
