//! The server's side: answering Setup, and running each flow that it admits.

mod gate;
mod proof;
mod session;

pub use gate::{Answer, Gate, Grant};
pub use session::Session;
