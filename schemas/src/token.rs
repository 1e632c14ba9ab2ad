//! Tokens: a controller's address, its CA's fingerprint and a secret, as one string to copy.

use std::fmt;
use std::str::FromStr;

use base64::prelude::*;
use ring::digest;

use crate::Secret;
use crate::text::{InvalidValue, invalid, written_as_text};

/// The SHA-256 digest of a certificate.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Fingerprint([u8; 32]);

impl Fingerprint {
    /// The fingerprint of a certificate in DER form.
    pub fn of(certificate: &[u8]) -> Self {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(digest::digest(&digest::SHA256, certificate).as_ref());
        Self(bytes)
    }
}

impl FromStr for Fingerprint {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let mut bytes = [0; 32];
        hex::decode_to_slice(text, &mut bytes)
            .map_err(|_| invalid!("a fingerprint is 64 hexadecimal digits"))?;
        Ok(Self(bytes))
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

written_as_text!(Fingerprint, { "type": "string" });

/// A controller's address, its CA's fingerprint, and a secret that it accepts.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Token {
    /// The controller's base URL, such as `https://controller.example.net:8443`.
    pub url: String,
    /// The one certificate authority to trust.
    pub authority: Fingerprint,
    /// Presented as a bearer token.
    pub secret: Secret,
}

impl Token {
    /// What every token begins with.
    pub const PREFIX: &str = "lg1.";

    /// The length of an [`id`](Self::id).
    pub const ID_LENGTH: usize = 12;

    /// A name for the token that is safe to show: the start of its secret's digest.
    pub fn id(&self) -> String {
        self.secret.digest()[..Self::ID_LENGTH].to_owned()
    }

    fn decode(text: &str) -> Option<Self> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(text.strip_prefix(Self::PREFIX)?).ok()?;
        let (body, check) = bytes.split_last_chunk()?;
        let (authority, rest) = body.split_first_chunk()?;
        let (secret, url) = rest.split_first_chunk()?;
        (check_bytes(body) == *check).then_some(Self {
            url: String::from_utf8(url.to_vec()).ok()?,
            authority: Fingerprint(*authority),
            secret: Secret(*secret),
        })
    }
}

/// A checksum. It catches a token truncated in copying, which would otherwise name a different
/// address.
fn check_bytes(body: &[u8]) -> [u8; 3] {
    let [a, b, c, ..] = Fingerprint::of(body).0;
    [a, b, c]
}

impl FromStr for Token {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        Self::decode(text.trim()).ok_or_else(|| {
            invalid!("this is not a whole token; copy all that `linegauge token create` prints, from {:?} on", Self::PREFIX)
        })
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = [&self.authority.0, &self.secret.0, self.url.as_bytes()].concat();
        bytes.extend(check_bytes(&bytes));
        write!(f, "{}{}", Self::PREFIX, BASE64_URL_SAFE_NO_PAD.encode(bytes))
    }
}

written_as_text!(Token, { "type": "string" });

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_reads_back_only_when_whole() {
        let token = Token {
            url: "https://controller.example.net:8443".into(),
            authority: Fingerprint::of(b"authority"),
            secret: Secret::sample(),
        };
        let text = token.to_string();
        assert_eq!(format!(" {text}\r\n").parse(), Ok(token));
        for length in 0..text.len() {
            assert!(text[..length].parse::<Token>().is_err(), "cut at {length}");
        }
    }
}
