//! TCP throughput (RFC 6349): what a plan asks for, the RFC's arithmetic, and what a record reports.

mod model;
mod result;
mod task;

pub use model::{Bottleneck, Layer, buffer_delay_percent, efficiency_percent, window_limited_bps};
pub use result::{Cause, ConnectionResult, TcpResult, TransferResult, Warning, WarningKind};
pub use task::TcpTask;
