//! The cryptography that all of Linegauge's TLS uses.

use std::sync::Arc;

use rustls::crypto::{CryptoProvider, ring};

/// ring, with X25519 first. Its own first choice is P-384, which takes milliseconds at each end: that
/// would be most of a controller's work, and would count as delay in a responsiveness test.
#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but it cross-compiles for gateways"
)]
pub fn provider() -> Arc<CryptoProvider> {
    let kx_groups =
        vec![ring::kx_group::X25519, ring::kx_group::SECP256R1, ring::kx_group::SECP384R1];
    Arc::new(CryptoProvider { kx_groups, ..ring::default_provider() })
}
