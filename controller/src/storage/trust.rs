//! Which certificates a database server may show.

use anyhow::Result;
use rustls::{ClientConfig, RootCertStore};

/// This machine's certificate authorities.
pub(super) fn system_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    roots
}

/// For a server that has a certificate for its name from one of `roots`.
pub(super) fn trusting(roots: RootCertStore) -> Result<ClientConfig> {
    let versions = ClientConfig::builder_with_provider(linegauge_tls::provider())
        .with_safe_default_protocol_versions()?;
    Ok(versions.with_root_certificates(roots).with_no_client_auth())
}
