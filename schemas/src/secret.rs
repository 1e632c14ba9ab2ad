//! Credentials and other keys that must stay out of logs.

use std::fmt;
use std::str::FromStr;

use base64::prelude::*;
use ring::digest;
use ring::rand::{SecureRandom, SystemRandom};

use crate::text::{InvalidValue, invalid, written_as_text};

/// 256 random bits. `Debug` hides them; `Display` is the form that is sent and stored.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(pub(crate) [u8; 32]);

impl Secret {
    /// Draws a new secret from the system's generator.
    pub fn generate() -> Self {
        let mut bytes = [0; 32];
        SystemRandom::new().fill(&mut bytes).expect("the kernel supplies random bytes");
        Self(bytes)
    }

    /// A public stand-in for an agent's spread key, for previews made without the controller.
    pub fn sample() -> Self {
        Self([0; 32])
    }

    /// The bits themselves.
    pub fn into_bytes(self) -> [u8; 32] {
        self.0
    }

    /// What a server stores in place of the secret. Random bits need no salt or slow hash.
    pub fn digest(&self) -> String {
        hex::encode(digest::digest(&digest::SHA256, &self.0))
    }
}

impl FromStr for Secret {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(text).ok();
        let bytes = bytes.and_then(|bytes| bytes.try_into().ok());
        bytes.map(Self).ok_or_else(|| invalid!("a secret is 32 bytes in URL-safe base64"))
    }
}

impl fmt::Display for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&BASE64_URL_SAFE_NO_PAD.encode(self.0))
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

written_as_text!(Secret, { "type": "string" });
