//! The methods on simulated lines, reports of a simulated panel, and the fleet benchmark.

mod bias;
mod fleet;
mod simulated;
