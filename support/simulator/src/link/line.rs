//! The properties of an emulated line, written as the same flags in tests and on the command line.

use std::num::NonZero;
use std::str::FromStr;

use clap::Parser;
use linegauge_schemas::units::{BitRate, ByteSize, Interval, Share};

use super::Link;

/// An emulated line. Each property applies in both directions.
#[derive(Debug, Clone, Parser)]
#[command(no_binary_name = true, about = None)]
#[non_exhaustive]
pub struct Line {
    /// The bottleneck's IP-layer rate.
    #[arg(long, default_value = "100Mbit/s", value_parser = some_rate)]
    pub rate: BitRate,
    /// The upstream rate, if it differs. A policer and a boost are scaled with it.
    #[arg(long, value_parser = some_rate)]
    pub up_rate: Option<BitRate>,
    /// The round-trip time with empty queues.
    #[arg(long, default_value = "20ms")]
    pub rtt: Interval,
    /// The queue's size, as the longest that a packet may wait. It holds two packets at least.
    #[arg(long, default_value = "50ms")]
    pub queue: Interval,
    /// Manage the queue with CoDel, marking ECN-capable packets and dropping others.
    #[arg(long)]
    pub codel: bool,
    /// The share of packets lost at random, after the bottleneck.
    #[arg(long)]
    pub loss: Option<Share>,
    /// Lose one packet in each run of this many, after the bottleneck.
    #[arg(long, value_name = "PACKETS")]
    pub loss_every: Option<NonZero<u64>>,
    /// The share of packets held back, so that later ones overtake them.
    #[arg(long)]
    pub reorder: Option<Share>,
    /// How long they are held back.
    #[arg(long, default_value = "3ms")]
    pub reorder_by: Interval,
    /// The share of packets delivered twice.
    #[arg(long)]
    pub duplicate: Option<Share>,
    /// Drop what exceeds this rate, ahead of the queue.
    #[arg(long, value_parser = some_rate)]
    pub policer: Option<BitRate>,
    /// The policer's burst allowance.
    #[arg(long, default_value = "2MB")]
    pub bucket: ByteSize,
    /// The rate of the first bytes after 3 s of idleness.
    #[arg(long, requires = "boost_bytes", value_parser = some_rate)]
    pub boost: Option<BitRate>,
    /// How many bytes are boosted.
    #[arg(long, requires = "boost")]
    pub boost_bytes: Option<ByteSize>,
    /// Drop larger IP packets, with no ICMP message.
    #[arg(long)]
    pub mtu: Option<u16>,
    /// Drop everything from this long after the first packet.
    #[arg(long, requires = "outage_for")]
    pub outage_at: Option<Interval>,
    /// How long the outage lasts.
    #[arg(long, requires = "outage_at")]
    pub outage_for: Option<Interval>,
}

impl Line {
    /// The downstream and upstream links. The same seed gives the same losses.
    pub fn links(&self, seed: u64) -> [Link; 2] {
        let up_rate = self.up_rate.unwrap_or(self.rate);
        [Link::new(self, self.rate.bps(), seed), Link::new(self, up_rate.bps(), !seed)]
    }
}

/// Reads flags, such as `--rate 50Mbit/s --loss 1%`.
impl FromStr for Line {
    type Err = clap::Error;

    fn from_str(flags: &str) -> Result<Self, clap::Error> {
        Self::try_parse_from(flags.split_whitespace())
    }
}

fn some_rate(text: &str) -> Result<BitRate, String> {
    match text.parse::<BitRate>() {
        Ok(rate) if rate.bps() < 1000 => Err("a line needs at least 1 kbit/s".to_owned()),
        parsed => parsed.map_err(|error| error.to_string()),
    }
}
