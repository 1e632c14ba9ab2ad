//! The trailer that ends each PDU but Load, and the keys that sign it.

use linegauge_schemas::PeerKey;
use ring::hmac;

use crate::udp::fields::Fields;

pub(super) const TRAILER_BYTES: usize = 41;

/// Offsets within the trailer.
const MAC: std::ops::Range<usize> = 5..37;
const KEY_ID: usize = 37;
const CHECKSUM: usize = 39;

/// How far a PDU's time may be from the time that it is expected to have.
pub(crate) const CLOCK_TOLERANCE_S: u32 = 5;

/// No PDU that has a trailer is longer.
const MAX_SIGNED_BYTES: usize = 256;

/// Which PDUs are signed (RFC 9946 section 5.3).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum AuthMode {
    Control = 1,
    ControlAndStatus = 2,
}

/// A trailer's fields. They are untrusted until [`Signer::verifies`] has accepted the PDU.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Trailer {
    pub(crate) mode: u8,
    pub(crate) unix_time: u32,
    pub(crate) key_id: u8,
    pub(crate) mac: [u8; 32],
}

impl Trailer {
    /// The trailer of a PDU that has been decoded, and so is long enough.
    pub(crate) fn of(pdu: &[u8]) -> Self {
        let trailer = &pdu[pdu.len() - TRAILER_BYTES..];
        let mac = trailer[MAC].try_into().expect("the range is 32 bytes long");
        Self { mode: trailer[0], unix_time: trailer.field(1), key_id: trailer[KEY_ID], mac }
    }

    /// The mode, if it is one that has a signature.
    pub(crate) fn auth_mode(&self) -> Option<AuthMode> {
        match self.mode {
            1 => Some(AuthMode::Control),
            2 => Some(AuthMode::ControlAndStatus),
            _ => None,
        }
    }

    /// Copies the mode to a response, which keeps it even if it is not signed (section 6.2.1).
    pub(crate) fn echo_mode(&self, response: &mut [u8]) {
        response[response.len() - TRAILER_BYTES] = self.mode;
    }
}

/// Whether a control PDU's checksum (RFC 1071) is absent or valid.
pub(super) fn checksum_is_valid(pdu: &[u8]) -> bool {
    let (words, _) = pdu.as_chunks();
    let sum: u32 = words.iter().map(|word| u32::from(u16::from_be_bytes(*word))).sum();
    pdu.ends_with(&[0, 0]) || sum.is_multiple_of(0xFFFF)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Client,
    Server,
}

/// One side's keys for one flow: its own to sign with, and the other's to verify with.
#[derive(Debug, Clone)]
pub(crate) struct Signer {
    key_id: u8,
    own: hmac::Key,
    other: hmac::Key,
}

impl Signer {
    pub(crate) fn new(side: Side, shared: &PeerKey, setup_time: u32) -> Self {
        let [client, server] = derive(&shared.bytes(), setup_time)
            .map(|key| hmac::Key::new(hmac::HMAC_SHA256, key.as_ref()));
        let (own, other) = if side == Side::Client { (client, server) } else { (server, client) };
        Self { key_id: shared.id, own, other }
    }

    /// Fills in the trailer of a PDU, which must be zero but for the mode.
    pub(crate) fn sign(&self, pdu: &mut [u8], mode: AuthMode, unix_time: u32) {
        let start = pdu.len() - TRAILER_BYTES;
        pdu[start] = mode as u8;
        pdu.set(start + 1, unix_time);
        pdu[start + KEY_ID] = self.key_id;
        let mac = hmac::sign(&self.own, pdu);
        pdu[start..][MAC].copy_from_slice(mac.as_ref());
    }

    pub(crate) fn verifies(&self, pdu: &[u8]) -> bool {
        let mut buffer = [0; MAX_SIGNED_BYTES];
        let Some(covered) = buffer.get_mut(..pdu.len()) else { return false };
        covered.copy_from_slice(pdu);
        let trailer = &mut covered[pdu.len() - TRAILER_BYTES..];
        trailer[MAC].fill(0);
        trailer[CHECKSUM..].fill(0);
        hmac::verify(&self.other, covered, &Trailer::of(pdu).mac).is_ok()
    }
}

/// The client's and the server's key, by the counter-mode KDF of NIST SP 800-108.
pub(super) fn derive(shared: &[u8], setup_time: u32) -> [hmac::Tag; 2] {
    let key = hmac::Key::new(hmac::HMAC_SHA256, shared);
    let context = setup_time.to_string();
    [1u32, 2].map(|block| {
        let input =
            [&block.to_be_bytes()[..], b"UDPSTP\0", context.as_bytes(), &512u32.to_be_bytes()];
        hmac::sign(&key, &input.concat())
    })
}
