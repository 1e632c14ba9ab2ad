//! The controller's own certificate authority, which tokens name and agents trust.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use linegauge_schemas::api::CONTROLLER_NAME;
use linegauge_sqlite::write_whole;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::storage::{AUTHORITY_FILES, Registry, setting};

const AUTHORITY_CERTIFICATE: &str = AUTHORITY_FILES[0];
const AUTHORITY_KEY: &str = AUTHORITY_FILES[1];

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
                .setting_or_else(setting::AUTHORITY_PEM, || Ok(make()?.join("\n")))
                .await
                .map(Self);
        };
        if !folder.join(AUTHORITY_CERTIFICATE).exists() {
            let [certificate, key] = make()?;
            write_whole(&folder.join(AUTHORITY_KEY), &key)?;
            write_whole(&folder.join(AUTHORITY_CERTIFICATE), &certificate)?;
        }
        let [certificate, key] = AUTHORITY_FILES.map(|name| folder.join(name)).map(|path| {
            fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))
        });
        Ok(Self(certificate? + "\n" + &key?))
    }

    /// A new certificate for the controller at `host`: its chain and its key.
    pub(crate) fn issue(
        &self,
        host: &str,
    ) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)> {
        let Self(pem) = self;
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
        Ok((vec![certificate.into(), authority], key.into()))
    }
}

/// rcgen's default is P-384, which ring is far slower at.
pub(crate) fn new_key() -> Result<KeyPair> {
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
