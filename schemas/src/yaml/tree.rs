//! Parsing YAML, within limits, into nodes.

use std::fmt;

use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_saphyr::budget::BudgetBreach;
use serde_saphyr::{MessageFormatter, Spanned, UserMessageFormatter};

use super::Error;

/// Limits that keep a hostile or mistaken file from exhausting a gateway's memory.
pub(crate) const MAX_BYTES: usize = 256 * 1024;
const MAX_DEPTH: usize = 16;
const MAX_ALIASES: usize = 200;
const MAX_NODES: usize = 20_000;

#[derive(Debug, Clone)]
pub(crate) struct Node {
    pub(super) line: u64,
    pub(super) value: Value,
}

#[derive(Debug, Clone)]
pub(super) enum Value {
    Empty,
    Text(String),
    List(Vec<Node>),
    Map(Vec<(Node, Node)>),
}

impl Node {
    pub(crate) fn parse(text: &str) -> Result<Self, Error> {
        let options = serde_saphyr::options! {
            strict_booleans: true,
            with_snippet: false,
            budget: serde_saphyr::budget! {
                max_depth: MAX_DEPTH,
                max_aliases: MAX_ALIASES,
                max_nodes: MAX_NODES,
                max_total_scalar_bytes: 4 * MAX_BYTES,
            },
        };
        let parsed =
            serde_saphyr::from_str_with_options(text, options).map_err(|error| explain(&error))?;
        Self::from_parsed(parsed, text)
    }

    fn from_parsed(parsed: Spanned<Parsed>, source: &str) -> Result<Self, Error> {
        let line = parsed.referenced.line().max(1);
        let node = |parsed| Self::from_parsed(parsed, source);
        let value = match parsed.value {
            Parsed::Empty => Value::Empty,
            Parsed::Text(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
                let message = format!("{text:?} is in an unknown encoding; save the file as UTF-8");
                return Err(Error::new(message).at(line));
            }
            Parsed::Text(text) => Value::Text(text),
            Parsed::Typed(text) => {
                Value::Text(spelling(&parsed.defined, source).map_or(text, str::to_owned))
            }
            Parsed::List(items) => {
                Value::List(items.into_iter().map(node).collect::<Result<_, _>>()?)
            }
            Parsed::Map(entries) => {
                let entries =
                    entries.into_iter().map(|(key, value)| Ok((node(key)?, node(value)?)));
                Value::Map(entries.collect::<Result<_, Error>>()?)
            }
        };
        Ok(Self { line, value })
    }

    pub(super) fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The key and value of a map's entry. An item of a list is its own key.
    pub(super) fn entry(&self, key: &str) -> Option<(&Node, &Node)> {
        match &self.value {
            Value::Map(entries) => {
                entries.iter().map(|(key, value)| (key, value)).find(|(k, _)| k.text() == Some(key))
            }
            Value::List(items) => {
                items.iter().find(|item| item.text() == Some(key)).map(|item| (item, item))
            }
            Value::Empty | Value::Text(_) => None,
        }
    }

    /// The text under a key of this map.
    pub(crate) fn text_of(&self, key: &str) -> Option<&str> {
        self.entry(key)?.1.text()
    }

    /// The line of the last key on `path` that exists.
    pub(crate) fn line_of(&self, path: &[&str]) -> u64 {
        match path.split_first().and_then(|(key, rest)| Some((self.entry(key)?, rest))) {
            Some(((_, value), rest @ [next, ..])) if value.entry(next).is_some() => {
                value.line_of(rest)
            }
            Some(((key, _), _)) => key.line,
            None => self.line,
        }
    }

    /// Keeps the entries of this map that `keep` approves of, and lets it change them. Returns
    /// whether any was removed.
    pub(crate) fn retain(&mut self, mut keep: impl FnMut(&str, &mut Node) -> bool) -> bool {
        let Value::Map(entries) = &mut self.value else { return false };
        let before = entries.len();
        entries.retain_mut(|(key, value)| keep(key.text().unwrap_or_default(), value));
        entries.len() < before
    }
}

/// A scalar as it was typed, so that `1.10` does not become `1.1`.
fn spelling<'a>(location: &serde_saphyr::Location, source: &'a str) -> Option<&'a str> {
    let start = usize::try_from(location.span().byte_offset()?).ok()?;
    let length = usize::try_from(location.span().byte_len()?).ok()?;
    source.get(start..start + length)
}

fn explain(error: &serde_saphyr::Error) -> Error {
    use serde_saphyr::Error as Yaml;
    let message = match (error.original_error(), error.budget_breach()) {
        (_, Some(BudgetBreach::Depth { .. })) => {
            format!("nested more than {MAX_DEPTH} levels deep; check the brackets and indentation")
        }
        (_, Some(BudgetBreach::Aliases { .. })) => {
            format!("more than {MAX_ALIASES} aliases; write some of them out")
        }
        (_, Some(_)) => format!(
            "too large once aliases are expanded (the limit is {MAX_NODES} values); split it"
        ),
        (Yaml::DuplicateMappingKey { key: Some(key), .. }, _) => {
            format!("duplicate key {key:?}; remove or rename one of the two")
        }
        (Yaml::MultipleDocuments { .. }, _) => {
            "more than one YAML document; keep each in a file of its own".to_owned()
        }
        (other, _) => format!(
            "not valid YAML: {}; indent with spaces, and quote a value that starts with \"*\", \"@\" or \"[\" or holds \": \"",
            UserMessageFormatter.format_message(other)
        ),
    };
    Error::new(message).at(error.location().map_or(1, |location| location.line()))
}

/// What the YAML parser hands over.
enum Parsed {
    Empty,
    Text(String),
    /// A scalar that YAML took for a number or a boolean.
    Typed(String),
    List(Vec<Spanned<Parsed>>),
    Map(Vec<(Spanned<Parsed>, Spanned<Parsed>)>),
}

impl<'de> Deserialize<'de> for Parsed {
    fn deserialize<D: Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
        source.deserialize_any(AnyValue)
    }
}

struct AnyValue;

impl<'de> Visitor<'de> for AnyValue {
    type Value = Parsed;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a YAML value")
    }

    fn visit_unit<E>(self) -> Result<Parsed, E> {
        Ok(Parsed::Empty)
    }

    fn visit_str<E>(self, value: &str) -> Result<Parsed, E> {
        Ok(Parsed::Text(value.to_owned()))
    }

    fn visit_bool<E>(self, value: bool) -> Result<Parsed, E> {
        Ok(Parsed::Typed(value.to_string()))
    }

    fn visit_i64<E>(self, value: i64) -> Result<Parsed, E> {
        Ok(Parsed::Typed(value.to_string()))
    }

    fn visit_u64<E>(self, value: u64) -> Result<Parsed, E> {
        Ok(Parsed::Typed(value.to_string()))
    }

    fn visit_f64<E>(self, value: f64) -> Result<Parsed, E> {
        Ok(Parsed::Typed(value.to_string()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Parsed, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose())
            .collect::<Result<_, _>>()
            .map(Parsed::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Parsed, A::Error> {
        std::iter::from_fn(|| entries.next_entry().transpose())
            .collect::<Result<_, _>>()
            .map(Parsed::Map)
    }
}
