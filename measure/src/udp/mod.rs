//! The UDP engine: sockets, pacing, and the loop that joins them to protocol state machines.

mod endpoint;
pub(crate) mod fields;
mod host_limit;
mod listener;
mod network;
mod pacer;
mod pool;
mod reactor;
mod socket;
mod softirq;
#[expect(unsafe_code, reason = "batched system calls have no allocation-free safe wrapper")]
pub(crate) mod sys;
mod time;

pub use endpoint::{
    Datagram, Ecn, Endpoint, Handling, HostEvent, MAX_BATCH_BYTES, Route, Transmit, header_bytes,
};
pub(crate) use host_limit::HostLimit;
pub use listener::{Arrival, Listener};
pub use network::{Network, SystemNetwork};
pub(crate) use pacer::{Lane, Pacer};
pub use pool::Pool;
pub use socket::Socket;
pub(crate) use softirq::CoreTimes;
pub(crate) use sys::SEND_BATCH;
pub(crate) use time::millis;
pub use time::{Clock, Time};
