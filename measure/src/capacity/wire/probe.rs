//! The extension's Probe, which finds the path's MTU without relying on ICMP.
//!
//! The response has the size of the request, so the exchange cannot amplify an attack.

use super::Dialect;
use super::dialect::private_id;
use crate::udp::fields::Fields;

const LEGACY_ID: u16 = 0x4C47;
const HEADER_BYTES: usize = 12;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Probe {
    /// The UDP payload's size.
    pub(crate) size: usize,
    /// `None` in a request.
    pub(crate) cookie: Option<u64>,
}

impl Probe {
    pub(crate) fn decode(pdu: &[u8]) -> Option<Self> {
        let is_probe =
            pdu.len() >= HEADER_BYTES && matches!(pdu.field(0), private_id::PROBE | LEGACY_ID);
        is_probe
            .then(|| Self { size: pdu.len(), cookie: pdu.field::<bool>(2).then(|| pdu.field(4)) })
    }

    pub(crate) fn encode(&self, dialect: Dialect) -> Vec<u8> {
        let mut pdu = vec![0; self.size.max(HEADER_BYTES)];
        pdu.set(0, if dialect == Dialect::Legacy { LEGACY_ID } else { private_id::PROBE });
        pdu.set(2, self.cookie.is_some());
        pdu.set(4, self.cookie.unwrap_or(0));
        pdu
    }
}
