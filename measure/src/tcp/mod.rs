//! The TCP engine: transfers with set windows, read from the sending kernel's counters.

mod connect;
mod info;
mod options;
mod progress;
mod receive;
mod report;
mod run;
mod send;
mod transfer;
mod watch;

pub use connect::{End, Port};
pub use info::can_send;
pub(crate) use info::{Info, silence};
pub(crate) use options::set_congestion;
pub(crate) use progress::max_silence;
pub use report::{EndLog, Report};
pub use run::run_together;
pub(crate) use send::Sent;
pub use transfer::Transfer;
