//! Reading the line's counters, and taking the agent's own traffic out of them.

use std::time::Duration;

use linegauge_measure::egress::Traffic;

use crate::agent::Agent;
use crate::gateway::{Counters, Gateway, PerDirection};
use crate::wan::Wan;

/// The most that an interface counts for a packet beyond IP: Ethernet's header, a VLAN tag and the
/// checksum, or PPP's protocol field.
const ETHERNET_BYTES: f64 = 22.0;
const PPP_BYTES: f64 = 4.0;

/// The size to assume of a packet that the gateway's shaper dropped as it came in.
const DROPPED_BYTES: f64 = 1514.0;

/// An interface that counts under this share of the agent's packets is counting batches.
const BATCHED_SHARE: f64 = 0.8;

/// A driver's counters are used if they show this much more than the kernel's.
const OFFLOAD_RATIO: f64 = 1.02;

/// The counters at one moment.
#[derive(Debug, Clone)]
pub(super) struct Sample {
    /// The interface's name and index, or the kind of source that replaces it.
    pub(super) source: (String, Option<u32>),
    counters: Counters,
    own: Traffic,
    /// The counters exclude the gateway's own traffic.
    is_household_only: bool,
    link_bytes: f64,
    pub(super) uptime: Duration,
}

/// The time between two samples, in one direction.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Step {
    pub(super) seconds: f64,
    pub(super) kernel: Bytes,
    pub(super) driver: Option<Bytes>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Bytes {
    pub(super) counted: f64,
    /// An upper bound on how many of them the agent's sockets account for.
    pub(super) own: f64,
}

impl Bytes {
    /// Negative where the sockets' counts are ahead of the interface's.
    pub(super) fn others(&self) -> f64 {
        self.counted - self.own
    }
}

impl Sample {
    /// The counters are read before the sockets, so that a packet in between counts as the agent's.
    pub(super) async fn take(agent: &Agent<'_, impl Gateway>, wan: &Wan) -> Result<Self, String> {
        let gateway = &agent.gateway;
        let config = agent.config();
        let link = wan.line.as_ref().and_then(|line| gateway.routing().link(line));
        let (source, counters) = match (&config.counters, &wan.line) {
            (Some(source), _) => {
                let kind = if source.command.is_some() { "(command)" } else { "(files)" };
                let bytes = gateway.other_counters(source).await?;
                ((kind.to_owned(), None), Counters { bytes, ..Counters::default() })
            }
            (None, Some(line)) => {
                ((line.clone(), link.as_ref().map(|link| link.index)), gateway.counters(line)?)
            }
            (None, None) => {
                return Err(
                    "there is no default route; name the WAN interface with --wan".to_owned()
                );
            }
        };
        let is_ethernet = config.counters.is_some() || link.is_some_and(|link| link.is_ethernet);
        Ok(Self {
            source,
            counters,
            own: gateway.own_traffic(),
            is_household_only: config.counters.as_ref().is_some_and(|source| source.household_only),
            link_bytes: if is_ethernet { ETHERNET_BYTES } else { PPP_BYTES },
            uptime: gateway.uptime(),
        })
    }

    /// `None` if the step tells nothing: the interface is a new one, a counter went back (a wrap looks
    /// like a reset), or packets may have come for a socket that had closed. The agent's packets cross
    /// the line with this much encapsulation.
    pub(super) fn since(
        &self,
        earlier: &Self,
        encapsulation_bytes: u8,
    ) -> Option<PerDirection<Step>> {
        let [now, then] = [self.own, earlier.own];
        let outer = self.link_bytes + f64::from(encapsulation_bytes);
        let step = |side: usize| {
            let rise = |of: fn(&Counters) -> Option<PerDirection<u64>>| {
                Some(of(&self.counters)?[side].checked_sub(of(&earlier.counters)?[side])? as f64)
            };
            let own = |of: fn(&Traffic) -> PerDirection<u64>| {
                of(&now)[side] as f64 - of(&then)[side] as f64
            };
            let drops =
                f64::from(self.counters.drops[side].saturating_sub(earlier.counters.drops[side]));
            let handled = own(|own| own.packets);
            // A shaper's drops are taken to be the agent's: counted and never received, or sent and
            // never counted.
            let (share, unreceived) = match side {
                0 => (1.0, drops * DROPPED_BYTES),
                _ => ((1.0 - drops / handled.max(1.0)).max(0.0), 0.0),
            };
            let packets = handled * share;
            let payload = own(|own| own.payload_bytes) * share + unreceived;
            let headers = own(|own| own.header_bytes) * share + packets * outer;
            // An interface may count a batch that offload splits or joins as one packet, with one header.
            let counted_packets = rise(|counters| counters.packets).unwrap_or(packets);
            let header_share = (counted_packets / packets.max(1.0)).min(1.0);
            let own =
                payload + headers * if header_share < BATCHED_SHARE { header_share } else { 1.0 };
            let uncounted = if self.is_household_only { own } else { 0.0 };
            Some(Step {
                seconds: (self.uptime - earlier.uptime).as_secs_f64(),
                kernel: Bytes { counted: rise(|counters| Some(counters.bytes))? + uncounted, own },
                driver: rise(|counters| counters.driver_bytes)
                    .map(|counted| Bytes { counted, own: payload + headers }),
            })
        };
        let is_valid = self.source == earlier.source && now.blind_time == then.blind_time;
        Some([step(0)?, step(1)?]).filter(|_| is_valid)
    }

    /// Whether the agent's sockets have received anything since.
    pub(super) fn has_received_since(&self, earlier: &Self) -> bool {
        self.own.packets[0] > earlier.own.packets[0]
    }

    /// Whether packets may have come since for a socket that had closed.
    pub(super) fn was_blind_since(&self, earlier: &Self) -> bool {
        self.own.blind_time != earlier.own.blind_time
    }
}

/// Each step's length and bytes: by the driver's counters if offload hides traffic from the kernel's.
pub(super) fn best_count(steps: &[Step]) -> impl Iterator<Item = (f64, Bytes)> + Clone {
    let kernel: f64 = steps.iter().map(|step| step.kernel.counted).sum();
    let driver: f64 = steps.iter().map(|step| step.driver.unwrap_or(step.kernel).counted).sum();
    let is_offloaded = driver > kernel * OFFLOAD_RATIO;
    steps.iter().map(move |step| {
        (step.seconds, step.driver.filter(|_| is_offloaded).unwrap_or(step.kernel))
    })
}

/// The mean rate of the traffic that is not the agent's.
pub(super) fn others_bps(steps: &[Step]) -> u64 {
    let others: f64 = best_count(steps).map(|(_, bytes)| bytes.others()).sum();
    (others * 8.0 / steps.iter().map(|step| step.seconds).sum::<f64>()) as u64
}
