//! Names of agents, plans, schedules, tasks, peers, windows and labels.

use std::fmt;
use std::str::FromStr;

use crate::text::{InvalidValue, invalid, written_as_text};

/// Up to 64 letters, digits, dots, dashes and underscores: safe in a URL, a shell and a table.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(String);

impl Name {
    /// The name as written.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl std::borrow::Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl FromStr for Name {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let allowed = |c: char| c.is_alphanumeric() || matches!(c, '.' | '-' | '_');
        let starts_well = text.starts_with(char::is_alphanumeric);
        if !starts_well || text.chars().count() > 64 || !text.chars().all(allowed) {
            return Err(invalid!(
                "{text:?} is not a valid name; start with a letter or digit and use up to 64 \
                 letters, digits, \".\", \"-\" and \"_\""
            ));
        }
        Ok(Self(text.to_owned()))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

written_as_text!(Name, { "type": "string", "minLength": 1, "maxLength": 64 });
