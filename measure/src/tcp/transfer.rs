//! A transfer, and what its ends report.

use std::io;
use std::time::Duration;

use linegauge_schemas::methods::Direction;
use linegauge_schemas::methods::mbm::SequentialTest;
use serde::{Deserialize, Serialize};

use super::{End, Sent, receive, send};
use crate::Stop;
use crate::control::Terms;
use crate::effort::Effort;

/// An end gives up after this long with no data getting through.
pub(super) const SILENCE_LIMIT: Duration = Duration::from_secs(8);

/// A sender that has fallen behind its pace makes up this much.
pub(super) const MOST_DEBT: Duration = Duration::from_millis(50);

/// A peer holds no larger windows for one transfer, over all its connections.
const MOST_WINDOW_BYTES: u32 = 256_000_000;

/// A peer's ceiling counts IP packets.
const USUAL_HEADER_BYTES: f64 = 52.0;

/// What to send over TCP, in one direction.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Transfer {
    pub(crate) direction: Direction,
    pub(crate) connections: u8,
    pub(crate) mtu: u16,
    pub(crate) traffic_class: u8,
    pub(crate) congestion: Option<String>,
    /// This and those below are for each connection.
    pub(crate) window_bytes: u32,
    /// The rate at which data is handed to TCP.
    pub(crate) bps: u64,
    pub(crate) most_bytes: u64,
    pub(crate) longest: Duration,
    /// Stop once this has decided.
    pub(crate) criterion: Option<SequentialTest>,
}

impl Transfer {
    /// The transfer as a peer will run it, or why it will not.
    pub fn within(self, terms: &Terms, flows: u8) -> Result<Self, String> {
        if !(1..=flows).contains(&self.connections) || self.direction == Direction::Both {
            return Err("the transfer is not one that was admitted".to_owned());
        }
        let data_share = 1.0 - USUAL_HEADER_BYTES / f64::from(self.mtu.max(576));
        Ok(Self {
            window_bytes: self.window_bytes.min(MOST_WINDOW_BYTES / u32::from(self.connections)),
            bps: self.bps.min((terms.ceiling_bps as f64 * data_share) as u64).max(1),
            longest: self.longest.min(terms.longest),
            ..self
        })
    }

    /// Its direction.
    pub fn direction(&self) -> Direction {
        self.direction
    }

    pub(super) fn is_upstream(&self) -> bool {
        self.direction == Direction::Up
    }
}

/// What a kernel made of a transfer's settings.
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
    bytes: u64,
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
    /// As it was run.
    pub(crate) transfer: Transfer,
    pub(crate) client: EndLog,
    pub(crate) peer: EndLog,
}

impl Report {
    pub(crate) fn sender(&self) -> &EndLog {
        if self.transfer.is_upstream() { &self.client } else { &self.peer }
    }
}

/// Runs one host's ends of some transfers at the same time, each to its finish.
pub fn run_together(ends: Vec<End<'_>>) -> io::Result<Vec<EndLog>> {
    std::thread::scope(|scope| {
        let start = |end| {
            let stop = Stop::current();
            scope.spawn(|| {
                stop.govern_this_thread();
                run(end)
            })
        };
        let running: Vec<_> = ends.into_iter().map(start).collect();
        running
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

fn run(End { transfer, sends, setup, streams }: End<'_>) -> io::Result<EndLog> {
    streams.iter().try_for_each(|stream| stream.set_nonblocking(true))?;
    let effort = Effort::start();
    let (bytes, sent) = if sends {
        let sent = send::send(transfer, streams)?;
        (sent.iter().map(|sent| sent.bytes).sum(), sent)
    } else {
        (receive::receive(transfer, streams)?, Vec::new())
    };
    Ok(EndLog { setup, sent, bytes, was_saturated: effort.is_saturated() })
}
