//! Fuzz targets for the decoders. Each panics if an invariant is violated.

pub use crate::capacity::fuzzing::udpstp;
pub use crate::latency::fuzzing::stamp;
pub use crate::mbm::fuzzing::mbm;

use crate::control::Order;
use crate::fuzz_fixtures::TERMS;
use crate::udp::CoreTimes;

/// The JSON of the control connection and of responsiveness. An order that a peer accepts is
/// within its terms.
pub fn messages(bytes: &[u8]) {
    crate::rpm::fuzzing::messages(bytes);
    match serde_json::from_slice(bytes) {
        Ok(Order::Stream(_, stream)) => crate::mbm::fuzzing::order(stream),
        Ok(Order::Transfers(transfers)) => {
            for transfer in transfers.into_iter().flat_map(|each| each.within(&TERMS, 24)) {
                assert!(transfer.bps <= TERMS.ceiling_bps && transfer.longest <= TERMS.longest);
            }
        }
        Err(_) => {}
    }
}

/// Fuzzes the parser of `/proc/stat`. A reading compared with itself never shows saturation.
pub fn core_times(text: &str) {
    let times = CoreTimes::parse(text);
    assert!(!times.saturated_since(&times));
}
