//! The TCP engine: transfers with set windows, read from the sending kernel's counters.

mod connect;
mod info;
mod options;
mod receive;
mod report;
mod run;
mod send;
mod transfer;

pub use connect::{End, Port};
pub(crate) use info::Info;
pub use info::can_send;
pub(crate) use options::set_congestion;
pub use report::{EndLog, Report};
pub use run::run_together;
pub(crate) use send::Sent;
pub use transfer::Transfer;
