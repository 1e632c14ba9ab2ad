//! A YAML document as nodes of text that know their lines.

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

    /// The keys and values of this map, in order.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (&str, &Node)> {
        let entries = if let Value::Map(entries) = &self.value { &entries[..] } else { &[] };
        entries.iter().map(|(key, value)| (key.text().unwrap_or_default(), value))
    }

    /// The node in YAML's flow style, without quotation marks.
    pub(crate) fn one_line(&self) -> String {
        match &self.value {
            Value::Empty => String::new(),
            Value::Text(text) => text.clone(),
            Value::List(items) => {
                format!("[{}]", items.iter().map(Self::one_line).collect::<Vec<_>>().join(", "))
            }
            Value::Map(_) => {
                let pairs =
                    self.entries().map(|(key, value)| format!("{key}: {}", value.one_line()));
                format!("{{{}}}", pairs.collect::<Vec<_>>().join(", "))
            }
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
