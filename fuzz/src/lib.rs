//! What must hold of each parser, whatever it is given. A broken rule is a panic.

pub use linegauge_measure::fuzzing::{mbm, messages, stamp, udpstp};
