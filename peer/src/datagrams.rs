//! The peer's UDP ports. Its own takes capacity requests and latency probes alike, and STAMP's
//! takes only probes.

use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use linegauge_measure::capacity::is_setup;
use linegauge_measure::latency::{Probe, Reflector};
use linegauge_measure::udp::{Arrival, Listener, Time};
use linegauge_schemas::PeerKey;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use crate::capacity::CapacityServer;
use crate::metrics::Metrics;

/// Large enough for a probe in a jumbo frame.
const MAX_DATAGRAM_BYTES: usize = 9000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Port {
    Control,
    Stamp,
}

pub(crate) struct DatagramServer {
    capacity: CapacityServer,
    reflector: Mutex<Reflector>,
    metrics: Arc<Metrics>,
}

impl DatagramServer {
    pub(crate) fn new(
        capacity: CapacityServer,
        keys: Option<&[PeerKey]>,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self { capacity, reflector: Mutex::new(Reflector::new(keys)), metrics }
    }

    pub(crate) fn set_keys(&self, keys: &[PeerKey]) {
        self.capacity.set_keys(keys.to_vec());
        self.reflector.lock().unwrap_or_else(PoisonError::into_inner).set_keys(keys);
    }

    pub(crate) async fn serve(self: Arc<Self>, listener: Listener, port: Port) -> Result<()> {
        #[expect(
            deprecated,
            reason = "it is unsound only for a value that does not own its descriptor"
        )]
        let listener = AsyncFd::new(listener)?;
        let mut buffer = vec![0; MAX_DATAGRAM_BYTES];
        loop {
            match listener
                .async_io(Interest::READABLE, |listener| listener.receive(&mut buffer))
                .await
            {
                Ok(arrival) if port == Port::Control && is_setup(&buffer[..arrival.length]) => {
                    self.capacity.answer(listener.get_ref(), &arrival, &buffer[..arrival.length]);
                }
                Ok(arrival) => {
                    self.reflect(listener.get_ref(), &arrival, &mut buffer[..arrival.length])
                }
                Err(error) => tracing::debug!(%error, "cannot read a request"),
            }
        }
    }

    fn reflect(&self, listener: &Listener, arrival: &Arrival, packet: &mut [u8]) {
        let probe = Probe { from: arrival.from, at: arrival.at, hop_limit: arrival.hop_limit };
        let is_answered = self.reflector.lock().unwrap_or_else(PoisonError::into_inner).reflect(
            probe,
            packet,
            Time::wall,
        );
        if is_answered && let Err(error) = listener.reply(arrival, packet) {
            tracing::debug!(client = %arrival.from, %error, "cannot answer a probe");
        }
        self.metrics.count_probe(is_answered);
    }
}
