//! libpq's `sslmode` and `sslrootcert`, except that no mode encrypts without verifying.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use crate::storage::trust::{system_roots, trusting};

/// How to verify the server, or `None` for no TLS.
pub(super) fn client(mode: &str, root_file: Option<&str>) -> Result<Option<ClientConfig>> {
    let own_roots = root_file.filter(|file| *file != "system");
    let checks_name = match mode {
        "disable" => return Ok(None),
        // Certificates are always checked, so merely preferring TLS would refuse Debian's own.
        "prefer" if root_file.is_none() => return Ok(None),
        "prefer" | "verify-full" => true,
        "require" => own_roots.is_none(),
        "verify-ca" if own_roots.is_some() => false,
        "verify-ca" => bail!(
            "sslmode=verify-ca would accept any public certificate; add sslrootcert=FILE, or use sslmode=verify-full"
        ),
        _ => bail!("unknown sslmode {mode:?}; use disable, require, verify-ca or verify-full"),
    };
    let roots = match own_roots {
        Some(file) => read_roots(file).with_context(|| format!("cannot use sslrootcert {file}"))?,
        None => system_roots(),
    };
    let mut client = trusting(roots.clone())?;
    if !checks_name {
        let algorithms = client.crypto_provider().signature_verification_algorithms;
        client.dangerous().set_certificate_verifier(Arc::new(AnyName { roots, algorithms }));
    }
    Ok(Some(client))
}

fn read_roots(file: &str) -> Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    for certificate in CertificateDer::pem_file_iter(file)? {
        roots.add(certificate?)?;
    }
    ensure!(!roots.is_empty(), "it holds no certificate in PEM");
    Ok(roots)
}

/// Verifies a certificate's chain, whichever host it is for.
#[derive(Debug)]
struct AnyName {
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        _name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let own = ParsedCertificate::try_from(own)?;
        verify_server_cert_signed_by_trust_anchor(
            &own,
            &self.roots,
            others,
            now,
            self.algorithms.all,
        )?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
