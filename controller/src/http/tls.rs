//! The controller's certificate: from an authority of its own, or the operator's.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use linegauge_schemas::Fingerprint;
use linegauge_schemas::api::CONTROLLER_NAME;
use rcgen::CertificateParams;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::fleet::{Authority, new_key};

#[derive(Clone)]
pub(crate) struct Tls {
    pub(crate) acceptor: TlsAcceptor,
    /// The last certificate of the chain, which tokens name.
    pub(crate) authority: Fingerprint,
}

impl Tls {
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
        let config = ServerConfig::builder_with_provider(linegauge_tls::provider())
            .with_protocol_versions(&[&rustls::version::TLS13])?
            .with_no_client_auth()
            .with_single_cert(chain, key)?;
        Ok(Self { acceptor: Arc::new(config).into(), authority })
    }
}

fn unreadable(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
