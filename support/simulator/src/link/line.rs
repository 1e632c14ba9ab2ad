//! The properties of an emulated line, written as the same flags in tests and on the command line.

use std::num::NonZero;
use std::str::FromStr;

use clap::{Parser, ValueEnum};
use linegauge_schemas::methods::Direction;
use linegauge_schemas::units::{BitRate, ByteSize, Interval, Share};

use super::Link;
use super::profile::{defaults, profiles};

/// An emulated line. Each property applies in both directions.
#[derive(Debug, Clone, Parser)]
#[command(no_binary_name = true, about = None)]
#[non_exhaustive]
pub struct Line {
    /// A kind of line, which gives the other flags their defaults.
    #[arg(long, value_parser = profiles())]
    pub profile: Option<String>,
    /// The bottleneck's IP-layer rate.
    #[arg(long, default_value = "100Mbit/s", value_parser = some_rate, default_value_ifs = defaults("rate"))]
    pub rate: BitRate,
    /// The upstream rate, if it differs. A policer and a boost are scaled with it.
    #[arg(long, value_parser = some_rate, default_value_ifs = defaults("up_rate"))]
    pub up_rate: Option<BitRate>,
    /// The round-trip time with empty queues.
    #[arg(long, default_value = "20ms", default_value_ifs = defaults("rtt"))]
    pub rtt: Interval,
    /// The queue's size, as the longest that a packet may wait. It holds two packets at least.
    #[arg(long, default_value = "50ms", default_value_ifs = defaults("queue"))]
    pub queue: Interval,
    /// Manage the queue with CoDel, marking ECN-capable packets and dropping others.
    #[arg(long)]
    pub codel: bool,
    /// The share of packets lost at random, after the bottleneck.
    #[arg(long, default_value_ifs = defaults("loss"))]
    pub loss: Option<Share>,
    /// Lose them in bursts of noise that last this long.
    #[arg(long, default_value_ifs = defaults("loss_burst"))]
    pub loss_burst: Option<Interval>,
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
    /// Deliver packets in clumps, this far apart.
    #[arg(long, default_value_ifs = defaults("grant_cycle"))]
    pub grant_cycle: Option<Interval>,
    /// Add a delay that wanders between zero and this, each way.
    #[arg(long, default_value_ifs = defaults("wander"))]
    pub wander: Option<Interval>,
    /// Run this much faster than the rate for half of the time, and this much slower for the rest.
    #[arg(long, default_value_ifs = defaults("swing"))]
    pub swing: Option<Share>,
    /// How long each of those steps lasts.
    #[arg(long, default_value = "170ms", default_value_ifs = defaults("swing_every"))]
    pub swing_every: Interval,
    /// Stop the bottleneck for this long, as a handover does. Its queue fills meanwhile.
    #[arg(long, default_value_ifs = defaults("stall"))]
    pub stall: Option<Interval>,
    /// How often it stops.
    #[arg(long, default_value = "1300ms", default_value_ifs = defaults("stall_every"))]
    pub stall_every: Interval,
    /// How many neighbours share the bottleneck, each with an endless TCP transfer.
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=32))]
    pub neighbours: u8,
    /// Their congestion control.
    #[arg(long, value_enum, default_value_t)]
    pub neighbour_tcp: Congestion,
    /// The direction of their transfers.
    #[arg(long, value_enum, default_value_t)]
    pub neighbour_direction: Direction,
    /// Give each subscriber a queue and an equal share, in place of one queue for all.
    #[arg(long)]
    pub fair: bool,
}

/// A congestion control of TCP.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
#[non_exhaustive]
pub enum Congestion {
    /// CUBIC (RFC 9438).
    #[default]
    Cubic,
    /// The first version of BBR, as in Linux.
    Bbr,
}

impl Line {
    /// The mean rate at which a sender that keeps the queue full gets through, when it is alone.
    pub fn mean_bps(&self, direction: Direction) -> f64 {
        let rate = self.up_rate.filter(|_| direction == Direction::Up).unwrap_or(self.rate);
        let stalled =
            self.stall.map_or(0.0, |stall| stall.get().div_duration_f64(self.stall_every.get()));
        rate.bps() as f64 * (1.0 - stalled.min(0.5)) * (1.0 - self.loss.map_or(0.0, Share::ratio))
    }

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
