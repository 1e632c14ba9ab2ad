//! Self-signed certificates for the outside servers that the lab runs.

use std::fs;
use std::path::Path;

use anyhow::Result;

/// Writes `cert.pem` and `key.pem` in a folder.
pub(crate) fn write(folder: &Path, names: impl Into<Vec<String>>) -> Result<()> {
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256)?;
    let certificate = rcgen::CertificateParams::new(names)?.self_signed(&key)?;
    fs::write(folder.join("cert.pem"), certificate.pem())?;
    Ok(fs::write(folder.join("key.pem"), key.serialize_pem())?)
}
