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

use linegauge_schemas::methods::rpm::{RpmInterval, RpmTask};
use linegauge_schemas::methods::{Direction, Finding};

pub use client::{Request, measure};
pub use server::{Host, Server};

use crate::{Conclusion, Context, Run, tcp};

/// HTTP/2's flow-control window. Data is thrown away as it arrives, so this costs no memory,
/// and leaves TCP as the only limit.
const WINDOW_BYTES: u32 = 1 << 30;

/// With a one-byte buffer, a stream accepts more data only once all earlier data has been written.
const SEND_BUFFER_BYTES: usize = 1;

const ALPN: &[u8] = b"h2";

impl Run for RpmTask {
    fn is_possible(&self) -> bool {
        self.direction == Direction::Down || tcp::can_send()
    }

    fn run(&self, context: Context<'_>) -> Conclusion<Finding> {
        let Context { hosts, key, is_planned, progress, .. } = context;
        let show = |RpmInterval { connections, goodput_bps, rpm }: &RpmInterval| {
            let megabits = *goodput_bps as f64 / 1e6;
            let rpm = rpm.map_or("-".to_owned(), |rpm| rpm.to_string());
            progress(format_args!(
                "{connections:3} connections {megabits:9.2} Mbit/s {rpm:>6} RPM"
            ));
        };
        measure(Request { task: self, hosts, key, trusts_open_peers: is_planned }, show)
            .map(|result| Finding::Rpm(result.into()))
    }
}
