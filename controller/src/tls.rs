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

use crate::storage::{Registry, setting};

const AUTHORITY_CERTIFICATE: &str = "authority.crt";
const AUTHORITY_KEY: &str = "authority.key";

pub(crate) const FILES: [&str; 2] = [AUTHORITY_CERTIFICATE, AUTHORITY_KEY];

#[derive(Clone)]
pub(crate) struct Tls {
    pub(crate) acceptor: TlsAcceptor,
    /// The last certificate of the chain, which tokens name.
    pub(crate) authority: Fingerprint,
}

/// The controller's own authority, as its certificate and its key in PEM. They are valid from 1975
/// to 4096, since a gateway's clock may be years out.
pub(crate) struct Authority(pub(crate) String);

impl Authority {
    /// The one that is kept in a folder, or else in the registry. It is made on first use.
    pub(crate) async fn find(folder: Option<&Path>, registry: &Registry) -> Result<Self> {
        let make = || {
            let key = new_key()?;
            anyhow::Ok([authority_parameters().self_signed(&key)?.pem(), key.serialize_pem()])
        };
        let Some(folder) = folder else {
            return registry
                .lasting_setting(setting::AUTHORITY_PEM, || Ok(make()?.join("\n")))
                .await
                .map(Self);
        };
        if !folder.join(AUTHORITY_CERTIFICATE).exists() {
            let [certificate, key] = make()?;
            write_whole(&folder.join(AUTHORITY_KEY), &key)?;
            write_whole(&folder.join(AUTHORITY_CERTIFICATE), &certificate)?;
        }
        let [certificate, key] = FILES
            .map(|name| folder.join(name))
            .map(|path| fs::read_to_string(&path).with_context(|| unreadable(&path)));
        Ok(Self(certificate? + "\n" + &key?))
    }
}

impl Tls {
    /// A new certificate from the controller's own authority.
    pub(crate) fn from_own_authority(Authority(pem): &Authority, host: &str) -> Result<Self> {
        let damaged = "the controller's authority is damaged";
        let authority = CertificateDer::from_pem_slice(pem.as_bytes()).context(damaged)?;
        let authority_key =
            KeyPair::try_from(&PrivateKeyDer::from_pem_slice(pem.as_bytes()).context(damaged)?)?;

        let mut parameters =
            CertificateParams::new([CONTROLLER_NAME, "localhost", host].map(str::to_owned))?;
        parameters.distinguished_name.push(DnType::CommonName, "Linegauge controller");
        parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        parameters.use_authority_key_identifier_extension = true;
        let key = new_key()?;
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

/// rcgen's default is P-384, which ring is far slower at.
fn new_key() -> Result<KeyPair> {
    Ok(KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?)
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
