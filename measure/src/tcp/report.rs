//! What the two ends of a transfer report.

use serde::{Deserialize, Serialize};

use super::{Sent, Transfer};

/// The settings that the kernel actually applied to a transfer's sockets.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Setup {
    /// At the sender.
    pub(crate) congestion: Option<String>,
    /// The largest window that the socket's buffer holds, if that is less than was asked.
    pub(crate) capped_window: Option<u32>,
}

/// What one end saw.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct EndLog {
    pub(crate) setup: Setup,
    /// For each connection, if this end sent.
    pub(crate) sent: Vec<Sent>,
    pub(super) bytes: u64,
    pub(crate) was_saturated: bool,
}

impl EndLog {
    /// The bytes of data that this end sent or received.
    pub fn load_bytes(&self) -> u64 {
        self.bytes
    }
}

/// What both ends saw of a transfer.
#[derive(Debug, Clone)]
pub struct Report {
    /// The transfer's settings, within the peer's limits.
    pub(crate) transfer: Transfer,
    pub(crate) client: EndLog,
    pub(crate) peer: EndLog,
}

impl Report {
    pub(crate) fn sender(&self) -> &EndLog {
        if self.transfer.is_upstream() { &self.client } else { &self.peer }
    }
}
