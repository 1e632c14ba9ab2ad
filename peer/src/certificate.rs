//! The certificate of the responsiveness server.

use std::path::PathBuf;

use anyhow::{Context, Result};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

/// The operator's chain and key in PEM, or else a new certificate that only a key vouches for.
pub(crate) fn load(
    files: Option<&(PathBuf, PathBuf)>,
) -> Result<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)> {
    let Some((chain, key)) = files else {
        let made = rcgen::generate_simple_self_signed(["linegauge-peer".to_owned()])?;
        return Ok((vec![made.cert.into()], made.signing_key.into()));
    };
    let unreadable = |path: &PathBuf| format!("cannot read {}", path.display());
    Ok((
        CertificateDer::pem_file_iter(chain)
            .and_then(Iterator::collect)
            .with_context(|| unreadable(chain))?,
        PrivateKeyDer::from_pem_file(key).with_context(|| unreadable(key))?,
    ))
}
