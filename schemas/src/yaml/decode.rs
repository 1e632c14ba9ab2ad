//! A serde deserializer over [`Node`], whose errors give the line, the cause and the remedy.

use std::fmt::Display;
use std::str::FromStr;

use serde::de::value::MapAccessDeserializer;
use serde::de::{self, DeserializeOwned, Deserializer, IntoDeserializer, Visitor};

use super::tree::Value;
use super::{Error, Node};
use crate::text::suggest;

/// The key by which a map says which variant of an enum it is.
const VARIANT_KEY: &str = "method";

impl Node {
    pub(crate) fn decode<T: DeserializeOwned>(&self) -> Result<T, Error> {
        T::deserialize(self).map_err(|error| error.at(self.line))
    }

    fn mismatch(&self, expected: &str) -> Error {
        let message = match &self.value {
            Value::Empty => format!("a value is missing here; write {expected}"),
            Value::Text(text) => format!("{text:?} does not fit here; write {expected}"),
            Value::List(_) => format!("a list does not fit here; write {expected}"),
            Value::Map(_) => format!("\"key: value\" does not fit here; write {expected}"),
        };
        Error::new(message).at(self.line)
    }

    fn scalar<T: FromStr>(&self, expected: &str) -> Result<T, Error> {
        let value = self.text().and_then(|text| text.trim().to_lowercase().parse().ok());
        value.ok_or_else(|| self.mismatch(expected))
    }

    /// In `{ rate: 2,500 Mbit/s }` or `{ days: sat,sun }`, YAML ends the value at the comma and
    /// takes the rest for a key.
    fn refuse_split_value(entries: &[(Node, Node)]) -> Result<(), Error> {
        for ((key, before), (after, value)) in entries.iter().zip(entries.iter().skip(1)) {
            let (Some(first), Some(rest), Value::Empty) =
                (before.text(), after.text(), &value.value)
            else {
                continue;
            };
            if first.ends_with(|c: char| c.is_ascii_digit())
                && rest.starts_with(|c: char| c.is_ascii_digit())
            {
                let cause = crate::units::refuse_comma(&format!("{first},{rest}"));
                return cause.map_err(|cause| Error::new(cause.to_string()).at(after.line));
            }
            if key.text() == Some("days") && before.line == after.line {
                let message = format!(
                    "a comma inside {{ }} ends the value; write the days as [{first}, {rest}]"
                );
                return Err(Error::new(message).at(after.line));
            }
        }
        Ok(())
    }

    fn refuse_duplicates(entries: &[(Node, Node)]) -> Result<(), Error> {
        let mut seen = std::collections::BTreeSet::new();
        match entries.iter().find(|(key, _)| key.text().is_some_and(|text| !seen.insert(text))) {
            Some((key, _)) => {
                let message = format!(
                    "duplicate key {:?}; remove or rename one of the two",
                    key.text().unwrap_or_default()
                );
                Err(Error::new(message).at(key.line))
            }
            None => Ok(()),
        }
    }
}

/// Walks a map, placing an error from a key or a value on that node's own line.
struct Entries<'de> {
    remaining: std::slice::Iter<'de, (Node, Node)>,
    value: Option<&'de Node>,
    /// A key that has been read already.
    except: Option<&'static str>,
}

impl<'de> Entries<'de> {
    fn of(node: &'de Node, except: Option<&'static str>) -> Result<Self, Error> {
        let Value::Map(entries) = &node.value else {
            return Err(node.mismatch("\"key: value\" pairs, with a space after each colon"));
        };
        Node::refuse_split_value(entries)?;
        Node::refuse_duplicates(entries)?;
        Ok(Self { remaining: entries.iter(), value: None, except })
    }
}

impl<'de> de::MapAccess<'de> for Entries<'de> {
    type Error = Error;

    fn next_key_seed<K: de::DeserializeSeed<'de>>(
        &mut self,
        seed: K,
    ) -> Result<Option<K::Value>, Error> {
        let Some((key, value)) = self
            .remaining
            .find(|(key, _)| self.except.is_none_or(|except| key.text() != Some(except)))
        else {
            return Ok(None);
        };
        self.value = Some(value);
        seed.deserialize(key).map(Some).map_err(|error| error.at(key.line))
    }

    fn next_value_seed<V: de::DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Error> {
        let value = self.value.take().expect("serde asks for a key before its value");
        seed.deserialize(value).map_err(|error| error.at(value.line))
    }
}

/// Walks a list, placing an error on its item's own line.
struct Items<'de>(std::slice::Iter<'de, Node>);

impl<'de> de::SeqAccess<'de> for Items<'de> {
    type Error = Error;

    fn next_element_seed<T: de::DeserializeSeed<'de>>(
        &mut self,
        seed: T,
    ) -> Result<Option<T::Value>, Error> {
        let item = self.0.next();
        item.map(|item| seed.deserialize(item).map_err(|error| error.at(item.line))).transpose()
    }
}

/// A map that stands for a variant of an enum, named by its [`VARIANT_KEY`].
struct Tagged<'de>(&'de Node);

impl<'de> de::EnumAccess<'de> for Tagged<'de> {
    type Error = Error;
    type Variant = Self;

    fn variant_seed<V: de::DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Self), Error> {
        let (_, tag) =
            self.0.entry(VARIANT_KEY).ok_or_else(|| de::Error::missing_field(VARIANT_KEY))?;
        let variant = seed.deserialize(tag.scalar::<String>("a name")?.into_deserializer());
        Ok((variant.map_err(|error: Error| error.at(tag.line))?, self))
    }
}

impl<'de> de::VariantAccess<'de> for Tagged<'de> {
    type Error = Error;

    fn newtype_variant_seed<T: de::DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value, Error> {
        seed.deserialize(MapAccessDeserializer::new(Entries::of(self.0, Some(VARIANT_KEY))?))
    }

    fn unit_variant(self) -> Result<(), Error> {
        Err(self.0.mismatch("a single value"))
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, _: V) -> Result<V::Value, Error> {
        Err(self.0.mismatch("a list"))
    }

    fn struct_variant<V: Visitor<'de>>(self, _: &[&str], visitor: V) -> Result<V::Value, Error> {
        visitor.visit_map(Entries::of(self.0, Some(VARIANT_KEY))?)
    }
}

macro_rules! whole_numbers {
    ($($method:ident $visit:ident $type:ty),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            visitor.$visit(self.scalar(&format!("a whole number from 0 to {}", <$type>::MAX))?)
        }
    )*};
}

impl<'de> Deserializer<'de> for &'de Node {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_str(self.text().ok_or_else(|| self.mismatch("a single value"))?)
    }

    whole_numbers!(deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16, deserialize_u32 visit_u32 u32);

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_bool(self.scalar("true or false")?)
    }

    /// A key with no value is an error, not the same as omitting the key.
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &str,
        visitor: V,
    ) -> Result<V::Value, Error> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        match &self.value {
            Value::List(items) => visitor.visit_seq(Items(items.iter())),
            Value::Text(_) => visitor.visit_seq(Items(std::slice::from_ref(self).iter())),
            Value::Empty | Value::Map(_) => Err(self.mismatch("one value or a list, like [a, b]")),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_map(Entries::of(self, None)?)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.deserialize_map(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        match &self.value {
            Value::Map(_) => visitor.visit_enum(Tagged(self)),
            _ => visitor.visit_enum(self.scalar::<String>("a value")?.into_deserializer()),
        }
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u64 f32 f64 char str string bytes byte_buf unit unit_struct tuple
        tuple_struct identifier ignored_any
    }
}

impl de::Error for Error {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(message.to_string())
    }

    fn unknown_field(key: &str, known: &'static [&'static str]) -> Self {
        Self::new(format!("unknown key {key:?}; {}", suggest(key, known)))
    }

    fn unknown_variant(value: &str, known: &'static [&'static str]) -> Self {
        Self::new(format!("unknown value {value:?}; {}", suggest(value, known)))
    }

    fn missing_field(key: &'static str) -> Self {
        Self::new(format!("the key {key:?} is missing; add it"))
    }
}
