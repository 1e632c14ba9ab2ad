//! The controller's certificate: from an authority of its own, or the operator's.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};
use linegauge_schemas::Fingerprint;
use linegauge_schemas::api::CONTROLLER_NAME;
use linegauge_sqlite::write_whole;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

const AUTHORITY_CERTIFICATE: &str = "authority.crt";
const AUTHORITY_KEY: &str = "authority.key";

pub(crate) const FILES: [&str; 2] = [AUTHORITY_CERTIFICATE, AUTHORITY_KEY];

#[derive(Clone)]
pub(crate) struct Tls {
    pub(crate) acceptor: TlsAcceptor,
    /// The last certificate of the chain, which tokens name.
    pub(crate) authority: Fingerprint,
}

impl Tls {
    /// A new certificate from the authority kept in `folder`, which is made on first use. Both
    /// are valid from 1975 to 4096, since a gateway's clock may be years out.
    pub(crate) fn from_own_authority(folder: &Path, host: &str) -> Result<Self> {
        let (certificate_path, key_path) =
            (folder.join(AUTHORITY_CERTIFICATE), folder.join(AUTHORITY_KEY));
        if !certificate_path.exists() {
            let key = KeyPair::generate()?;
            write_whole(&key_path, &key.serialize_pem())?;
            write_whole(&certificate_path, &authority_parameters().self_signed(&key)?.pem())?;
        }
        let authority = CertificateDer::from_pem_file(&certificate_path)
            .with_context(|| unreadable(&certificate_path))?;
        let authority_key = KeyPair::from_pem(
            &fs::read_to_string(&key_path).with_context(|| unreadable(&key_path))?,
        )?;

        let mut parameters =
            CertificateParams::new([CONTROLLER_NAME, "localhost", host].map(str::to_owned))?;
        parameters.distinguished_name.push(DnType::CommonName, "Linegauge controller");
        parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        parameters.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        let certificate =
            parameters.signed_by(&key, &Issuer::new(authority_parameters(), authority_key))?;
        Self::new(vec![certificate.into(), authority], key.into())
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
        let made = rcgen::generate_simple_self_signed([CONTROLLER_NAME.to_owned()])?;
        Self::new(vec![made.cert.into()], made.signing_key.into())
    }

    fn new(chain: Vec<CertificateDer<'static>>, key: PrivateKeyDer<'static>) -> Result<Self> {
        let authority = Fingerprint::of(chain.last().context("it holds no certificate")?);
        #[expect(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but it cross-compiles for gateways"
        )]
        let provider = rustls::crypto::ring::default_provider();
        let config = ServerConfig::builder_with_provider(Arc::new(provider))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, key)?;
        Ok(Self { acceptor: Arc::new(config).into(), authority })
    }
}

/// Stored authorities were made with these, and certificates must name their issuer alike.
fn authority_parameters() -> CertificateParams {
    let mut parameters = CertificateParams::default();
    parameters.distinguished_name.push(DnType::CommonName, "Linegauge authority");
    parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    parameters
}

fn unreadable(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
