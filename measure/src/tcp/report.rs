//! What the two ends of a transfer report.

use std::time::Duration;

use linegauge_schemas::record::Reason;
use serde::{Deserialize, Serialize};

use super::progress::{Progress, max_silence};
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
    /// Whether its thread was kept from running for much of the time.
    #[serde(default)]
    pub(crate) was_paused: bool,
    pub(crate) stack: Option<String>,
    #[serde(skip)]
    pub(super) timed_out: bool,
    /// Only the client's is used, so a peer of any release will do.
    #[serde(skip)]
    pub(crate) progress: Progress,
}

impl EndLog {
    /// The bytes of data that this end sent or received.
    pub fn load_bytes(&self) -> u64 {
        self.bytes
    }

    /// Whether this end stopped because it no longer heard from the other.
    pub fn timed_out(&self) -> bool {
        self.timed_out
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

    pub(crate) fn receiver(&self) -> &EndLog {
        if self.transfer.is_upstream() { &self.peer } else { &self.client }
    }

    /// Why the transfer is no test of the line, if an end or an outage held it up.
    ///
    /// The kernel goes on sending and receiving through a short pause of the program, so pauses
    /// count only if the transfer `fell_short` of its rate.
    pub(crate) fn hindrance(&self, fell_short: bool) -> Option<(Reason, String)> {
        let outage = self.outage();
        let has_suffered = fell_short || outage.is_some();
        let ends = [
            (&self.client, "this host", Reason::HostLimited),
            (&self.peer, "the peer", Reason::PeerLimited),
        ];
        let limit = ends
            .into_iter()
            .find(|(end, ..)| end.was_saturated || (end.was_paused && has_suffered));
        if let Some((_, who, reason)) = limit {
            let detail = format!("the processor of {who} was the limit, so the line may be faster");
            return Some((reason, detail));
        }
        let detail = format!("traffic stopped for {:.1} s during the test", outage?.as_secs_f64());
        Some((Reason::Interrupted, detail))
    }

    /// The longest silence, if a working path would not have had it.
    fn outage(&self) -> Option<Duration> {
        let sent = &self.sender().sent;
        let duration = sent.iter().map(|sent| sent.duration).max()?;
        let rtt = sent.iter().map(|sent| sent.mean_rtt).max()?;
        // A paced transfer is silent between its segments.
        let pace = Duration::from_secs(8 * u64::from(self.transfer.mtu))
            / self.transfer.bps.try_into().unwrap_or(u32::MAX).max(1);
        Some(self.client.progress.longest_silence(duration))
            .filter(|silence| *silence > max_silence(rtt) + pace)
    }
}
