//! Responsiveness under working conditions (draft-ietf-ippm-responsiveness), over HTTP/2.

mod body;
mod client;
mod document;
mod extension;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod link;
mod rate_limiter;
mod server;

pub use client::{Request, measure};
pub use server::{Host, Server};

/// HTTP/2's flow-control window. Data is thrown away as it arrives, so this costs no memory,
/// and leaves TCP as the only limit.
const WINDOW_BYTES: u32 = 1 << 30;

/// With a one-byte buffer, a stream accepts more data only once all earlier data has been written.
const SEND_BUFFER_BYTES: usize = 1;

const ALPN: &[u8] = b"h2";
