//! Flattens a settings file into a list of dotted keys.

use super::tree::Value;
use super::{Error, Node};

/// One key of a file of settings.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Setting {
    /// The keys that lead to it, with dots between.
    pub key: String,
    /// Counted from 1.
    pub line: u64,
    /// Its value or the items of its list, if it has either.
    pub values: Option<Vec<String>>,
}

impl Node {
    pub(crate) fn leaves(&self, prefix: &str, found: &mut Vec<Setting>) -> Result<(), Error> {
        let entries = match &self.value {
            Value::Empty => return Ok(()),
            Value::Map(entries) => entries,
            _ => return Err(Error::new("write each setting as \"key: value\"").at(self.line)),
        };
        for (key, node) in entries {
            let line = key.line;
            let key = format!("{prefix}{}", key.text().unwrap_or_default());
            let values = match &node.value {
                Value::Empty => None,
                Value::Text(text) => Some(vec![text.clone()]),
                Value::List(items) => {
                    let texts: Option<_> =
                        items.iter().map(|item| item.text().map(str::to_owned)).collect();
                    Some(texts.ok_or_else(|| {
                        Error::new(format!("{key}: a list holds plain values")).at(line)
                    })?)
                }
                Value::Map(_) => {
                    node.leaves(&format!("{key}."), found)?;
                    continue;
                }
            };
            found.push(Setting { key, line, values });
        }
        Ok(())
    }
}
