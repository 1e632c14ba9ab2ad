//! What is wrong with a plan, and where.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::yaml;

/// An error or a warning on one line of a plan.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct Problem {
    /// The line, counted from 1.
    pub line: u64,
    /// The cause and the remedy.
    pub message: String,
}

/// The reasons why a plan was refused, in the order of its lines. Never empty.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problems(pub Vec<Problem>);

impl Problems {
    /// One line for each problem, as `file:line: message`.
    pub fn in_file(&self, file: impl fmt::Display) -> String {
        let lines =
            self.0.iter().map(|problem| format!("{file}:{}: {}", problem.line, problem.message));
        lines.collect::<Vec<_>>().join("\n")
    }

    /// A single problem.
    pub fn one(line: u64, message: String) -> Self {
        Self(vec![Problem { line, message }])
    }
}

impl From<yaml::Error> for Problems {
    fn from(error: yaml::Error) -> Self {
        Self::one(error.line.unwrap_or(1), error.message)
    }
}

impl fmt::Display for Problems {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.in_file("plan"))
    }
}

impl std::error::Error for Problems {}
