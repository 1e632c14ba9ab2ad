//! Maximum IP-layer capacity (RFC 9097) over the UDP Speed Test Protocol (RFC 9946).

mod backoff;
mod client;
mod delay_scale;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod receiver;
mod search;
mod sender;
mod sequence;
mod server;
mod wire;

use std::time::Duration;

use linegauge_schemas::methods::Finding;
use linegauge_schemas::methods::capacity::{CapacityTask, SubInterval};

pub use client::{Request, measure};
pub use server::{Answer, Gate, Grant, Session};

use crate::udp::SystemNetwork;
use crate::{Conclusion, Context, Run};

/// The first bytes of a Setup request. A STAMP probe begins like this only at a sequence number of
/// about 2.9 billion.
pub const SETUP_PREFIX: [u8; 2] = [0xAC, 0xE1];

/// Whether a datagram at the control port is for the [`Gate`]: it begins with [`SETUP_PREFIX`], or
/// with the private identifier of Linegauge's own Setup.
pub fn is_setup(datagram: &[u8]) -> bool {
    wire::Setup::has_id(datagram)
}

/// After this long with nothing received, an end sets the `receive_stopped` flag and stops loading
/// the line.
const IDLE_WARNING: Duration = Duration::from_secs(1);

/// After this long with nothing received, an end aborts the test.
const IDLE_TIMEOUT: Duration = Duration::from_secs(3);

/// The IP packet of RFC 9097's recommended 1222-byte payload, which fits through most tunnels.
const DEFAULT_PACKET_BYTES: u16 = 1250;

const DEFAULT_HOP_LIMIT: u8 = 64;

impl Run for CapacityTask {
    fn run(&self, context: Context<'_>) -> Conclusion<Finding> {
        let Context { hosts, key, full_length, progress, .. } = context;
        let show = |interval: &SubInterval| {
            let end = f64::from(interval.start_ms) / 1e3 + self.sub_interval_length().as_secs_f64();
            let megabits = interval.bps as f64 / 1e6;
            let loss = interval.loss_ratio.map(|ratio| format!("{:.2}%", ratio * 100.0));
            let loss = loss.as_deref().unwrap_or("-");
            progress(format_args!("{end:5.1} s {megabits:9.2} Mbit/s   loss {loss}"));
        };
        let request = Request { task: self, hosts, key, full_length };
        measure(request, &mut SystemNetwork::default(), show)
            .map(|result| Finding::Capacity(result.into()))
    }
}
