//! The resources and limits of an admitted flow.

use std::time::Duration;

/// What a peer has reserved for a flow.
#[derive(Debug, Clone, Copy)]
pub struct Grant {
    /// The test port.
    pub port: u16,
    /// The highest rate allowed.
    pub ceiling_bps: u64,
    /// The longest test allowed.
    pub longest: Duration,
    /// Random bytes from which the session derives its cookies and its random seed.
    pub secret: [u8; 32],
}
