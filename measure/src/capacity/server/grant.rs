//! The resources and limits of an admitted flow.

use std::time::Duration;

/// What a peer has set aside for a flow.
#[derive(Debug, Clone, Copy)]
pub struct Grant {
    /// The test port.
    pub port: u16,
    /// The highest rate allowed.
    pub ceiling_bps: u64,
    /// The longest test allowed.
    pub longest: Duration,
    /// Random bits, for what the session must keep unpredictable.
    pub secret: [u8; 32],
}
