//! One simulated line and its household's usage.

use fastrand::Rng;
use jiff::SignedDuration;
use linegauge_schemas::Name;
use linegauge_schemas::calendar::{Assignment, Slot};
use linegauge_schemas::methods::{Direction, Method};
use linegauge_schemas::record::{Abridgement, CrossTraffic, Outcome, Reason, Record};
use serde_json::{Value, json};

/// The relative usage in each hour of the day.
const DIURNAL_LOAD: [f64; 24] = [
    0.2, 0.1, 0.0, 0.0, 0.0, 0.0, 0.05, 0.1, 0.15, 0.15, 0.15, 0.15, 0.2, 0.2, 0.2, 0.25, 0.35,
    0.5, 0.7, 0.9, 1.0, 1.0, 0.9, 0.5,
];

pub(super) struct Product {
    technology: &'static str,
    /// Advertised, in Mbit/s.
    down: f64,
    up: f64,
    rtt_ms: f64,
    /// The share of its rate that an ordinary line loses in the busiest hour.
    congestion: f64,
}

pub(super) const PRODUCTS: [Product; 3] = [
    Product { technology: "fibre", down: 150.0, up: 50.0, rtt_ms: 6.0, congestion: 0.2 },
    Product { technology: "cable", down: 100.0, up: 10.0, rtt_ms: 16.0, congestion: 0.5 },
    Product { technology: "wireless", down: 50.0, up: 10.0, rtt_ms: 38.0, congestion: 0.6 },
];

pub(super) struct Household {
    number: usize,
    product: &'static Product,
    /// Its rate at night, over the advertised.
    quality: f64,
    /// The chance that the line is in use in the busiest hour.
    peak_usage: f64,
    /// How congested each day of the week is, from 0 to 1.
    days: [f64; 7],
    skips_follow_slowness: bool,
    random: Rng,
}

impl Household {
    pub(super) const ROSTER_HEADER: &str =
        "agent,isp,technology,region,timezone,down (Mbit/s),up (Mbit/s),location-id,simulated\n";

    pub(super) fn new(number: usize, skips_follow_slowness: bool, mut random: Rng) -> Self {
        Self {
            number,
            product: &PRODUCTS[number % PRODUCTS.len()],
            quality: 0.92 + 0.12 * random.f64(),
            peak_usage: 0.6 + 0.25 * random.f64(),
            days: std::array::from_fn(|_| random.f64()),
            skips_follow_slowness,
            random,
        }
    }

    pub(super) fn name(&self) -> String {
        format!("simulated-{:03}", self.number + 1)
    }

    pub(super) fn roster_row(&self) -> String {
        let Product { technology, down, up, .. } = self.product;
        let region = ["North", "South"][self.number % 2];
        format!(
            "{},Simulated {technology},{technology},{region},Europe/London,{down},{up},{:06},yes\n",
            self.name(),
            self.number + 1
        )
    }

    /// A slot's record, and the line's true rate at the time in the slot's direction.
    pub(super) fn simulate_slot(
        &mut self,
        assignment: &Assignment,
        agent: &Name,
        slot: &Slot<'_>,
    ) -> (Record, f64) {
        let mut record = assignment.record(agent, slot, Outcome::Measured, None);
        let clock = assignment.zone.clock(record.slot);
        let hourly_load = DIURNAL_LOAD[usize::from(clock.hour().unsigned_abs())];
        let day_congestion =
            self.days[usize::from(clock.weekday().to_monday_zero_offset().unsigned_abs())];
        let load = self.product.congestion * hourly_load * (0.7 + 0.6 * day_congestion);
        let advertised = if record.direction == Some(Direction::Up) {
            self.product.up
        } else {
            self.product.down
        };
        let rate =
            (advertised * 1e6 * self.quality * (1.0 - load) * (0.97 + 0.03 * self.random.f64()))
                .round();

        let usage_factor = if self.skips_follow_slowness { 0.5 + day_congestion } else { 1.0 };
        let is_in_use = self.random.f64() < 0.02 + self.peak_usage * hourly_load * usage_factor;
        match self.random.u32(..500) {
            0..4 => {
                record.outcome = Outcome::Missed;
                record.reason = Some(Reason::AgentDown);
            }
            4..6 => {
                record.outcome = Outcome::Failed;
                record.reason = Some(Reason::PeerUnreachable);
            }
            _ if is_in_use && record.method != Method::Latency => self.skip(&mut record, rate),
            _ => self.measure(&mut record, rate, load),
        }
        (record, rate)
    }

    fn skip(&mut self, record: &mut Record, rate: f64) {
        let used = (rate * (0.02 + 0.7 * self.random.f64().powi(2))) as u64;
        let (down_bps, up_bps) =
            if record.direction == Some(Direction::Up) { (used, used) } else { (used, used / 40) };
        record.outcome = Outcome::Skipped;
        record.reason = Some(Reason::CrossTraffic);
        record.attempts = 1;
        let interface = "wan".to_owned();
        record.cross_traffic = Some(CrossTraffic {
            interface,
            watched_ms: 2000,
            down_bps,
            up_bps,
            peak_down_bps: down_bps,
            peak_up_bps: up_bps,
        });
    }

    fn measure(&mut self, record: &mut Record, rate: f64, load: f64) {
        let rtt_ms = (self.product.rtt_ms * (1.0 + 1.5 * load + 0.1 * self.random.f64()) * 100.0)
            .round()
            / 100.0;
        let bps = rate as u64;
        let (seconds, result) = match record.method {
            Method::Capacity => {
                (5, json!({ "sustained_bps": bps, "max_bps": bps, "search": "adaptive" }))
            }
            Method::Mbm => {
                (10, json!({ "verdict": if self.random.f64() < load { "fail" } else { "pass" } }))
            }
            Method::Rpm => (
                15,
                json!({ "rpm": (60_000.0 / (25.0 + 3.0 * rtt_ms)) as u32, "confidence": "high", "goodput_bps": bps }),
            ),
            _ => (3600, self.probe(record, rtt_ms, load)),
        };
        record.started = Some(record.planned);
        record.ended = Some(record.planned + SignedDuration::from_secs(seconds));
        record.result = Some(result);
        record.abridged = Some(Abridgement::Headline);
        record.attempts = 1;
    }

    fn probe(&mut self, record: &Record, rtt_ms: f64, load: f64) -> Value {
        const SENT: u32 = 3600;
        let outage_seconds =
            (self.random.f64() < self.product.congestion / 30.0).then(|| self.random.u32(5..200));
        let lost = (20.0 * load * self.random.f64()) as u32 + outage_seconds.unwrap_or(0);
        let late = (f64::from(SENT - lost) * load * (rtt_ms / 130.0).powi(2)) as u32;
        let start = record.planned + SignedDuration::from_mins(20);
        let outage = |seconds: u32| json!({ "start": start, "length_ms": seconds * 1000, "probes": seconds, "truncated": false });
        json!({
            "rtt_median_ms": rtt_ms,
            "loss_ratio": f64::from(lost) / f64::from(SENT),
            "sent": SENT,
            "lost": lost,
            "within_ms": { "100": SENT - lost - late },
            "outages": Vec::from_iter(outage_seconds.map(outage)),
        })
    }
}
