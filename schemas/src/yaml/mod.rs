//! YAML read into a tree of text that remembers its lines, then from the tree into types.
//!
//! The type that receives a scalar decides what it means, so `no` stays a country, `19:00` a
//! time and `010` a label, and a mistake found at any stage can still name its line.

mod decode;
mod leaves;
mod parse;
mod tree;

pub use leaves::Setting;
pub(crate) use parse::MAX_BYTES;
pub(crate) use tree::Node;

/// A mistake in a file.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Error {
    pub(crate) line: Option<u64>,
    pub(crate) message: String,
}

impl Error {
    fn new(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into() }
    }

    /// Places the error, unless something nested deeper already has.
    fn at(mut self, line: u64) -> Self {
        self.line.get_or_insert(line);
        self
    }
}
