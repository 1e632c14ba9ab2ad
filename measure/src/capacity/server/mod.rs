//! The server's side: answering Setup, and running each flow that it admits.

mod gate;
mod grant;
mod proof;
mod session;

pub use gate::{Answer, Gate};
pub use grant::Grant;
pub use session::Session;
