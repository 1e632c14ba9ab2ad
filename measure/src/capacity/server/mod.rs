//! The server's side: answering Setup, and running each flow that it admits.

mod address_validation;
mod grant;
mod policy;
mod session;
mod setup;

pub use grant::Grant;
pub use session::Session;
pub use setup::{Answer, Gate};
