//! Setup, which asks a server for a test port, and Null, which opens the server's firewall.

use super::auth::checksum_is_valid;
use super::dialect::private_id;
use super::{Dialect, VERSION};
use crate::udp::fields::{Fields, bit};

const ID: u16 = 0xACE1;
const BYTES: usize = 56;
const UPSTREAM: u16 = 0x8000;

const JUMBO: u8 = 0x01;
const FULL_SIZE: u8 = 0x02;
/// The flags of [`Dialect::Legacy`]. They differ, because other servers echo what they were sent.
const LEGACY_OFFERED: u8 = 0x40;
const LEGACY_ACCEPTED: u8 = 0x80;

/// A server's answer to Setup.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Code(u8);

impl Code {
    pub(crate) const ACCEPTED: Self = Self(1);
    pub(crate) const VERSION: Self = Self(2);
    pub(crate) const JUMBO_DIFFERS: Self = Self(3);
    pub(crate) const NO_KEYS: Self = Self(4);
    pub(crate) const KEY_REQUIRED: Self = Self(5);
    pub(crate) const AUTH_MODE: Self = Self(6);
    pub(crate) const AUTH_FAILED: Self = Self(7);
    pub(crate) const AUTH_TIME: Self = Self(8);
    pub(crate) const BANDWIDTH_REQUIRED: Self = Self(9);
    pub(crate) const CAPACITY_EXCEEDED: Self = Self(10);
    pub(crate) const FULL_SIZE_DIFFERS: Self = Self(11);
    pub(crate) const FLOW_PARAMETERS: Self = Self(12);
    pub(crate) const NO_CONNECTION: Self = Self(13);

    /// What the refusal means, and what to do about it.
    pub(crate) fn explanation(self) -> &'static str {
        match self {
            Self::VERSION => "it speaks another version of the protocol",
            Self::NO_KEYS => "it has no keys; test without one",
            Self::KEY_REQUIRED => "it needs a key; give one with --key-file",
            Self::AUTH_MODE => "it does not have this mode of authentication",
            Self::AUTH_FAILED => "it does not accept this key; check the key and its id",
            Self::AUTH_TIME => "its clock and this one are more than 5 s apart",
            Self::BANDWIDTH_REQUIRED => "it must be told the bandwidth needed; set max_rate",
            Self::CAPACITY_EXCEEDED => "it has no bandwidth to spare",
            Self::NO_CONNECTION => "it is running as many tests as it can",
            Self::FLOW_PARAMETERS => "it does not accept this many flows",
            _ => "it does not accept the test's options",
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Setup {
    pub(crate) version: u16,
    pub(crate) flow_index: u8,
    pub(crate) flow_count: u8,
    pub(crate) flow_id: u16,
    /// `None` in a request.
    pub(crate) response: Option<Code>,
    /// The bandwidth needed in Mbit/s; 0 if not stated.
    pub(crate) megabits: u16,
    pub(crate) upstream: bool,
    pub(crate) test_port: u16,
    /// Sizes above 1500 bytes may be used above 1 Gbit/s.
    pub(crate) jumbo: bool,
    /// Packets of 1500 bytes are used in place of 1250.
    pub(crate) full_size: bool,
    /// What a request offers, or a response accepts.
    pub(crate) dialect: Dialect,
}

impl Setup {
    /// Whether a datagram begins as a Setup does.
    pub(crate) fn has_id(pdu: &[u8]) -> bool {
        pdu.len() >= 2 && matches!(pdu.field(0), ID | private_id::SETUP)
    }

    /// Whether a datagram is the private form of this request, taken for a probe and sent back by a
    /// STAMP reflector. That copies the first 12 bytes to offset 24 (RFC 8762 section 4.3.1).
    pub(crate) fn is_reflected_in(&self, pdu: &[u8]) -> bool {
        let request = Self { dialect: Dialect::Private, ..self.clone() }.encode();
        pdu.len() == BYTES && pdu[24..36] == request[..12]
    }

    pub(crate) fn decode(pdu: &[u8]) -> Option<Self> {
        if pdu.len() != BYTES || !Self::has_id(pdu) || !checksum_is_valid(pdu) {
            return None;
        }
        let (response, legacy) = match pdu[8] {
            1 => (None, LEGACY_OFFERED),
            2 => (Some(Code(pdu[9])), LEGACY_ACCEPTED),
            _ => return None,
        };
        let bandwidth: u16 = pdu.field(10);
        Some(Self {
            version: pdu.field(2),
            flow_index: pdu[4],
            flow_count: pdu[5],
            flow_id: pdu.field(6),
            response,
            megabits: bandwidth & !UPSTREAM,
            upstream: bandwidth & UPSTREAM != 0,
            test_port: pdu.field(12),
            jumbo: pdu[14] & JUMBO != 0,
            full_size: pdu[14] & FULL_SIZE != 0,
            dialect: match pdu.field(0) {
                private_id::SETUP => Dialect::Private,
                _ if pdu[14] & legacy != 0 => Dialect::Legacy,
                _ => Dialect::Standard,
            },
        })
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let (kind, Code(code), legacy) = match self.response {
            None => (1, Code(0), LEGACY_OFFERED),
            Some(code) => (2, code, LEGACY_ACCEPTED),
        };
        let mut pdu = vec![0; BYTES];
        pdu.set(0, if self.dialect == Dialect::Private { private_id::SETUP } else { ID });
        pdu.set(2, self.version);
        pdu[4] = self.flow_index;
        pdu[5] = self.flow_count;
        pdu.set(6, self.flow_id);
        pdu[8] = kind;
        pdu[9] = code;
        pdu.set(10, self.megabits | if self.upstream { UPSTREAM } else { 0 });
        pdu.set(12, self.test_port);
        pdu[14] = bit(JUMBO, self.jumbo)
            | bit(FULL_SIZE, self.full_size)
            | bit(legacy, self.dialect == Dialect::Legacy);
        pdu
    }
}

pub(crate) fn null() -> Vec<u8> {
    let mut pdu = vec![0; 48];
    pdu.set(0, 0xDEAD_u16);
    pdu.set(2, VERSION);
    pdu[4] = 1;
    pdu
}
