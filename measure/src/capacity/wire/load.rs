//! The header of a Load datagram, and the flags that it shares with Status.

use super::Dialect;
use super::dialect::private_id;
use crate::udp::Time;
use crate::udp::fields::{Field, Fields, bit};

const ID: u16 = 0xBEEF;

const STOP: u8 = 2;
const RECEIVE_STOPPED: u8 = 0x01;
const HOST_LIMITED: u8 = 0x02;
const CAPPED: u8 = 0x04;

/// The state of the end that sent a PDU.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Flags {
    /// The test is over.
    pub(crate) stop: bool,
    /// It has received nothing for a second.
    pub(crate) receive_stopped: bool,
    /// Extension: its own CPU or buffers are limiting the test.
    pub(crate) host_limited: bool,
    /// Extension: the rate has reached the test's cap.
    pub(crate) capped: bool,
}

impl Flags {
    /// Whether any is set that a standard PDU, which has a boolean there, cannot carry.
    pub(super) fn need_extension(self) -> bool {
        let mut bytes = [0; 2];
        self.write(&mut bytes);
        bytes[1] & !RECEIVE_STOPPED != 0
    }
}

impl Field for Flags {
    fn read(bytes: &[u8]) -> Self {
        Self {
            stop: bytes[0] != 0,
            receive_stopped: bytes[1] & RECEIVE_STOPPED != 0,
            host_limited: bytes[1] & HOST_LIMITED != 0,
            capped: bytes[1] & CAPPED != 0,
        }
    }

    fn write(self, bytes: &mut [u8]) {
        bytes[0] = bit(STOP, self.stop);
        bytes[1] = bit(RECEIVE_STOPPED, self.receive_stopped)
            | bit(HOST_LIMITED, self.host_limited)
            | bit(CAPPED, self.capped);
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Load {
    pub(crate) flags: Flags,
    pub(crate) sequence: u32,
    pub(crate) payload_bytes: u16,
    pub(crate) statuses_missed: u16,
    /// The send time of the latest Status; zero before the first.
    pub(crate) echo: Time,
    pub(crate) sent: Time,
    /// How long ago that Status arrived.
    pub(crate) held_ms: u16,
}

impl Load {
    pub(crate) const HEADER_BYTES: usize = 32;

    pub(crate) fn decode(pdu: &[u8]) -> Option<Self> {
        (pdu.len() >= Self::HEADER_BYTES && matches!(pdu.field(0), ID | private_id::LOAD)).then(
            || Self {
                flags: pdu.field(2),
                sequence: pdu.field(4),
                payload_bytes: pdu.field(8),
                statuses_missed: pdu.field(10),
                echo: pdu.field(12),
                sent: pdu.field(20),
                held_ms: pdu.field(28),
            },
        )
    }

    pub(crate) fn encode(&self, dialect: Dialect) -> [u8; Self::HEADER_BYTES] {
        let is_private = dialect == Dialect::Private && self.flags.need_extension();
        let mut pdu = [0; Self::HEADER_BYTES];
        pdu.set(0, if is_private { private_id::LOAD } else { ID });
        pdu.set(2, self.flags);
        pdu.set(4, self.sequence);
        pdu.set(8, self.payload_bytes);
        pdu.set(10, self.statuses_missed);
        pdu.set(12, self.echo);
        pdu.set(20, self.sent);
        pdu.set(28, self.held_ms);
        pdu
    }
}
