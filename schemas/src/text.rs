//! Text as people save and type it: file encodings, and values that are written as one scalar.

/// A value that could not be read. The message names the value and the remedy.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidValue(pub(crate) String);

macro_rules! invalid {
    ($($message:tt)*) => { $crate::text::InvalidValue(format!($($message)*)) };
}
pub(crate) use invalid;

/// Gives a type with `FromStr` and `Display` its serde and JSON Schema forms, as a string.
macro_rules! written_as_text {
    ($type:ident, $schema:tt) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(source: D) -> Result<Self, D::Error> {
                String::deserialize(source)?.parse().map_err(serde::de::Error::custom)
            }
        }

        #[cfg(feature = "json-schema")]
        impl schemars::JsonSchema for $type {
            fn schema_name() -> std::borrow::Cow<'static, str> {
                stringify!($type).into()
            }

            fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
                schemars::json_schema!($schema)
            }
        }
    };
}
pub(crate) use written_as_text;

/// Defines an enum of words that later releases may add to. A word that this release does not
/// know is kept as it came.
macro_rules! open_enum {
    ($(#[$about:meta])* $type:ident { $($(#[$meaning:meta])* $variant:ident = $word:literal,)* }) => {
        $(#[$about])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum $type {
            $($(#[$meaning])* $variant,)*
            /// A word from a later release.
            Other(String),
        }

        impl $type {
            /// The word as records spell it.
            pub fn as_str(&self) -> &str {
                match self {
                    $(Self::$variant => $word,)*
                    Self::Other(word) => word,
                }
            }
        }

        impl From<String> for $type {
            fn from(word: String) -> Self {
                match word.as_str() {
                    $($word => Self::$variant,)*
                    _ => Self::Other(word),
                }
            }
        }

        impl std::str::FromStr for $type {
            type Err = std::convert::Infallible;

            fn from_str(word: &str) -> Result<Self, Self::Err> {
                Ok(word.to_owned().into())
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.as_str())
            }
        }

        $crate::text::written_as_text!($type, { "type": "string", "examples": [$($word),*] });
    };
}
pub(crate) use open_enum;

/// Decodes a file saved as UTF-8 or UTF-16, with or without a byte-order mark and with any
/// line ending. Bytes of a legacy code page become U+FFFD: harmless in a comment, and for the
/// caller to refuse in a value, since the code page cannot be known.
pub fn decode(bytes: &[u8]) -> String {
    let text = match bytes {
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => decode_utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.trim_start_matches('\u{FEFF}')
        .trim_end_matches('\u{1A}')
        .replace("\r\n", "\n")
        .replace('\r', "\n")
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, _) = bytes.as_chunks();
    let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
    String::from_utf16_lossy(&units)
}

/// The text, or its first bytes and an ellipsis if it is longer than `max_bytes`.
pub fn excerpt(text: &str, max_bytes: usize) -> String {
    if text.len() <= max_bytes {
        return text.to_owned();
    }
    let end = (0..=max_bytes).rfind(|end| text.is_char_boundary(*end)).unwrap_or(0);
    format!("{}…", &text[..end])
}

/// The remedy for a name that is not among `known`: the likely one, or else all of them.
pub(crate) fn suggest(name: &str, known: &[&str]) -> String {
    let name = name.to_lowercase();
    let closest = known
        .iter()
        .map(|candidate| (strsim::osa_distance(&name, &candidate.to_lowercase()), candidate))
        .min()
        .filter(|(distance, _)| *distance <= name.len().div_ceil(4));
    match closest {
        Some((_, candidate)) => format!("did you mean {candidate:?}?"),
        None => format!("use one of {}", quote_all(known)),
    }
}

pub(crate) fn quote_all(names: &[&str]) -> String {
    let quoted: Vec<String> = names.iter().map(|name| format!("{name:?}")).collect();
    quoted.join(", ")
}

/// Reads an RFC 3339 time, or a date, which stands for its midnight in UTC.
pub fn parse_time(text: &str) -> Result<jiff::Timestamp, InvalidValue> {
    let time = text.parse().or_else(|_| format!("{text}T00:00:00Z").parse());
    time.map_err(|_| invalid!("{text:?} is not a time; write a date, or a time with its offset, like 2026-03-02T18:00:00Z"))
}

/// For `#[serde(with)]`: an optional value in the words of its `Display` and `FromStr`.
pub mod optional {
    use std::fmt::Display;
    use std::str::FromStr;

    use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

    /// Writes the value.
    pub fn serialize<T: Display, S: Serializer>(
        value: &Option<T>,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        value.as_ref().map(T::to_string).serialize(serializer)
    }

    /// Reads it.
    pub fn deserialize<'de, T: FromStr<Err: Display>, D: Deserializer<'de>>(
        source: D,
    ) -> Result<Option<T>, D::Error> {
        Option::<String>::deserialize(source)?
            .map(|text| text.parse())
            .transpose()
            .map_err(de::Error::custom)
    }
}
