//! CAF's and BEAD's own arithmetic: a share of the tests that ran, as the USAC files show them.

use linegauge_schemas::api::Profile;

/// A speed test passes at 80% of the required rate.
const SHARE_OF_REQUIRED_RATE: f64 = 0.8;
const LATENCY_LIMIT_MS: f64 = 100.0;

pub(crate) fn reaches_required_rate(bps: f64, required_bps: f64) -> bool {
    bps >= SHARE_OF_REQUIRED_RATE * required_bps
}

/// What a USAC file says of a test that ran.
pub(crate) enum Row {
    Speed { bps: f64, required_bps: f64 },
    Latency { median_ms: Option<f64>, sent: u64, received: u64 },
}

/// The speed tests or the probes of a group's rows.
#[derive(Clone, Copy, Default)]
pub(crate) struct Filing {
    passed: u64,
    counted: u64,
}

impl Filing {
    pub(crate) fn add(&mut self, row: Row, profile: Option<Profile>) {
        self.merge(match row {
            Row::Speed { bps, required_bps } => {
                Self { passed: reaches_required_rate(bps, required_bps).into(), counted: 1 }
            }
            Row::Latency { median_ms, sent, received } => {
                // A row has one latency for all its probes, in whole milliseconds.
                let is_in_time = median_ms.is_some_and(|ms| ms.round() <= LATENCY_LIMIT_MS);
                Self {
                    passed: if is_in_time { received } else { 0 },
                    counted: if profile == Some(Profile::Bead) { sent } else { received },
                }
            }
        });
    }

    pub(crate) fn merge(&mut self, other: Self) {
        self.passed += other.passed;
        self.counted += other.counted;
    }

    /// The share that passed, if any test ran.
    pub(crate) fn share(self) -> Option<f64> {
        (self.counted > 0).then(|| self.passed as f64 / self.counted as f64)
    }
}
