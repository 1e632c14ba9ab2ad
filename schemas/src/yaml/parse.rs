//! Making nodes of the YAML parser's events, with aliases and merges expanded, within limits.

use std::collections::BTreeSet;

use granit_parser::{Event, Parser, ScalarStyle, StrInput};

use super::tree::Value;
use super::{Error, Node};

/// Limits that keep a hostile or mistaken file from exhausting a gateway's memory.
pub(crate) const MAX_BYTES: usize = 256 * 1024;
const MAX_DEPTH: usize = 16;
const MAX_ALIASES: usize = 200;
const MAX_NODES: usize = 20_000;

impl Node {
    pub(crate) fn parse(text: &str) -> Result<Self, Error> {
        let mut reader = Reader {
            events: Parser::new_from_str(text),
            anchors: Vec::new(),
            aliases: 0,
            nodes: 0,
            bytes: 0,
        };
        let mut found = Self { line: 1, value: Value::Empty };
        loop {
            match reader.event()? {
                (Event::StreamEnd { .. }, _) => return Ok(found),
                (Event::DocumentStart { .. }, _) => match reader.node(0)? {
                    None | Some(Self { value: Value::Empty, .. }) => {}
                    Some(document) if matches!(found.value, Value::Empty) => found = document,
                    Some(second) => {
                        return Err(Error::new(
                            "more than one YAML document; keep each in a file of its own",
                        )
                        .at(second.line));
                    }
                },
                _ => {}
            }
        }
    }
}

struct Reader<'a> {
    events: Parser<'a, StrInput<'a>>,
    anchors: Vec<(usize, Node)>,
    aliases: usize,
    nodes: usize,
    bytes: usize,
}

impl<'a> Reader<'a> {
    fn event(&mut self) -> Result<(Event<'a>, u64), Error> {
        let next = self.events.next().ok_or_else(|| Error::new("the file is cut short"))?;
        next.map(|(event, span)| (event, span.start.line().max(1) as u64)).map_err(|error| {
            let remedy = r#"indent with spaces, and quote a value that starts with "*", "@" or "[" or holds ": ""#;
            Error::new(format!("not valid YAML: {}; {remedy}", error.info())).at(error.marker().line().max(1) as u64)
        })
    }

    /// The next node, or `None` at the end of a list or a map.
    fn node(&mut self, depth: usize) -> Result<Option<Node>, Error> {
        let (event, line) = self.event()?;
        let value = self.value(event, depth).map_err(|error| error.at(line))?;
        Ok(value.map(|(value, anchor)| {
            let node = Node { line, value };
            self.anchors.extend((anchor != 0).then(|| (anchor, node.clone())));
            node
        }))
    }

    /// What an event begins, and its anchor's number or 0.
    fn value(&mut self, event: Event<'_>, depth: usize) -> Result<Option<(Value, usize)>, Error> {
        if let Event::Scalar { tag: Some(tag), .. }
        | Event::SequenceStart { tag: Some(tag), .. }
        | Event::MappingStart { tag: Some(tag), .. } = &event
            && !tag.is_yaml_core_schema()
        {
            return Err(Error::new(
                r#"a YAML tag means nothing here; quote a value that starts with "!""#,
            ));
        }
        Ok(Some(match event {
            Event::Scalar { value, style, anchor_id, tag, .. } => {
                if value.contains(char::REPLACEMENT_CHARACTER) {
                    return Err(Error::new(format!(
                        "{value:?} is in an unknown encoding; save the file as UTF-8"
                    )));
                }
                self.count(value.len(), depth)?;
                let is_null = matches!(style, ScalarStyle::Plain { .. })
                    && tag.is_none()
                    && matches!(&*value, "" | "~" | "null" | "Null" | "NULL");
                (if is_null { Value::Empty } else { Value::Text(value.into_owned()) }, anchor_id)
            }
            Event::SequenceStart { anchor_id, .. } => {
                (Value::List(self.children(depth + 1)?), anchor_id)
            }
            Event::MappingStart { anchor_id, .. } => (map(self.children(depth + 1)?)?, anchor_id),
            Event::Alias { anchor_id, .. } => (self.alias(anchor_id, depth)?, 0),
            _ => return Ok(None),
        }))
    }

    fn children(&mut self, depth: usize) -> Result<Vec<Node>, Error> {
        self.count(0, depth)?;
        std::iter::from_fn(|| self.node(depth).transpose()).collect()
    }

    fn alias(&mut self, anchor: usize, depth: usize) -> Result<Value, Error> {
        self.aliases += 1;
        if self.aliases > MAX_ALIASES {
            return Err(Error::new(format!(
                "more than {MAX_ALIASES} aliases; write some of them out"
            )));
        }
        let found = self.anchors.iter().find(|(each, _)| *each == anchor);
        let value = found
            .ok_or_else(|| Error::new("an alias is inside what it stands for"))?
            .1
            .value
            .clone();
        self.count_copy(&value, depth).map(|()| value)
    }

    fn count_copy(&mut self, value: &Value, depth: usize) -> Result<(), Error> {
        let inner: Vec<_> = match value {
            Value::Empty => return self.count(0, depth),
            Value::Text(text) => return self.count(text.len(), depth),
            Value::List(items) => items.iter().collect(),
            Value::Map(entries) => entries.iter().flat_map(|(key, value)| [key, value]).collect(),
        };
        self.count(0, depth + 1)?;
        inner.into_iter().try_for_each(|node| self.count_copy(&node.value, depth + 1))
    }

    fn count(&mut self, bytes: usize, depth: usize) -> Result<(), Error> {
        self.nodes += 1;
        self.bytes += bytes;
        if depth > MAX_DEPTH {
            Err(Error::new(format!(
                "nested more than {MAX_DEPTH} levels deep; check the brackets and indentation"
            )))
        } else if self.nodes > MAX_NODES || self.bytes > 4 * MAX_BYTES {
            Err(Error::new(format!(
                "too large once aliases are expanded (the limit is {MAX_NODES} values); split it"
            )))
        } else {
            Ok(())
        }
    }
}

/// Pairs keys with their values. Of the entries that `<<` brings, those with a new key are added.
fn map(nodes: Vec<Node>) -> Result<Value, Error> {
    let mut nodes = nodes.into_iter();
    let mut entries = Vec::new();
    let mut merged = Vec::new();
    while let Some((key, value)) = nodes.next().zip(nodes.next()) {
        match (key.text(), value.value) {
            (Some("<<"), Value::List(maps)) => merged.extend(maps),
            (Some("<<"), other) => merged.push(Node { line: value.line, value: other }),
            // The parser places a missing value where the next key begins.
            (_, Value::Empty) => {
                entries.push((key.clone(), Node { line: key.line, value: Value::Empty }))
            }
            (_, other) => entries.push((key, Node { line: value.line, value: other })),
        }
    }
    for Node { line, value } in merged {
        let Value::Map(mut more) = value else {
            return Err(
                Error::new(r#""<<" takes "key: value" pairs, or an alias of them"#).at(line)
            );
        };
        let known: BTreeSet<_> = entries.iter().filter_map(|(key, _)| key.text()).collect();
        more.retain(|(key, _)| key.text().is_none_or(|text| !known.contains(text)));
        entries.extend(more);
    }
    Ok(Value::Map(entries))
}
