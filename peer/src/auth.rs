//! The keys and the admission of tests that arrive over TCP.

use std::sync::{Arc, Mutex, PoisonError};

use linegauge_measure::control::Terms;
use linegauge_measure::rpm::Host;
use linegauge_measure::{Demand, Verdict};
use linegauge_schemas::PeerKey;
use linegauge_schemas::methods::Direction;

use crate::admission::Admission;
use crate::metrics::Metrics;

pub(crate) struct Auth {
    keys: Mutex<Option<Vec<PeerKey>>>,
    admission: Arc<Admission>,
    pub(crate) metrics: Arc<Metrics>,
}

impl Auth {
    pub(crate) fn new(
        keys: Option<Vec<PeerKey>>,
        admission: Arc<Admission>,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self { keys: Mutex::new(keys), admission, metrics }
    }

    pub(crate) fn set_keys(&self, keys: &[PeerKey]) {
        *self.keys.lock().unwrap_or_else(PoisonError::into_inner) = Some(keys.to_vec());
    }
}

impl Host for Auth {
    fn keys(&self) -> Option<Vec<PeerKey>> {
        self.keys.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Each flow needs its own permit.
    fn admit(&self, demand: Demand) -> Option<(Terms, Box<dyn Send + Sync>)> {
        let permits: Vec<_> =
            (0..demand.flows).map(|_| self.admission.admit(demand)).collect::<Option<_>>()?;
        let first = permits.first()?;
        let terms = Terms {
            ceiling_bps: first.ceiling_bps,
            longest: first.longest,
            lab_tests: self.admission.allows_lab_tests(),
        };
        Some((terms, Box::new(permits)))
    }

    fn count_request(&self, verdict: Verdict) {
        self.metrics.count_request(verdict);
    }

    fn count_test(&self, bytes: [(Direction, u64); 2]) {
        bytes.into_iter().for_each(|(direction, bytes)| self.metrics.count_load(direction, bytes));
        self.metrics.count_flows("completed", 1);
    }
}
