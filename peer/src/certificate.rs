//! The certificate of the responsiveness server.

use std::path::PathBuf;

use anyhow::{Context, Result};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// Loads the operator's chain and key from PEM, or else makes a self-signed certificate, which
/// clients authenticate with the shared key.
pub(crate) fn load(
    files: Option<&(PathBuf, PathBuf)>,
) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)> {
    let Some((chain, key)) = files else {
        // rcgen's default is P-384, whose slow handshakes would count against the line.
        let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
        let certificate =
            rcgen::CertificateParams::new(["linegauge-peer".to_owned()])?.self_signed(&key)?;
        return Ok((vec![certificate.into()], key.into()));
    };
    let unreadable = |path: &PathBuf| format!("cannot read {}", path.display());
    Ok((
        CertificateDer::pem_file_iter(chain)
            .and_then(Iterator::collect)
            .with_context(|| unreadable(chain))?,
        PrivateKeyDer::from_pem_file(key).with_context(|| unreadable(key))?,
    ))
}
