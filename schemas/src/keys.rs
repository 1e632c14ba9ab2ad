//! The keys that a peer shares with its clients, and the file that holds them.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::text::{self, InvalidValue, invalid};

const MAX_KEY_LENGTH: usize = 64;

/// Marks a key that is written in hexadecimal. A key of text has no spaces, so none begins like it.
const HEX_PREFIX: &str = "hex ";

/// A shared key and the number by which a request picks it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "json-schema", derive(schemars::JsonSchema))]
pub struct PeerKey {
    /// The key's number.
    pub id: u8,
    /// Up to 64 printable characters, or `hex`, a space, and up to 64 bytes in hexadecimal.
    pub key: String,
}

impl PeerKey {
    /// The secret that signatures are made with.
    pub fn bytes(&self) -> Vec<u8> {
        let decoded = self.key.strip_prefix(HEX_PREFIX).and_then(|digits| hex::decode(digits).ok());
        decoded.unwrap_or_else(|| self.key.clone().into_bytes())
    }
}

impl fmt::Debug for PeerKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PeerKey({})", self.id)
    }
}

/// Reads lines of `id,key`, as OB-UDPST does, or a key alone, which has id 0. The word `hex`
/// before a key says that it is in hexadecimal, as STAMP tools write theirs. `#` starts a comment.
/// The result is never empty, and errors never quote a key.
pub fn parse_key_file(bytes: &[u8]) -> Result<Vec<PeerKey>, InvalidValue> {
    let mut keys: Vec<PeerKey> = Vec::new();
    for (number, line) in (1..).zip(text::decode(bytes).lines()) {
        let Some(key) = parse_line(line).map_err(|cause| invalid!("line {number}: {cause}"))?
        else {
            continue;
        };
        if keys.iter().any(|earlier| earlier.id == key.id) {
            return Err(invalid!(
                "line {number}: key id {} is used twice; number each key, as in \"1,key\"",
                key.id
            ));
        }
        keys.push(key);
    }
    if keys.is_empty() {
        return Err(invalid!(
            "it holds no key; write one line with the key, or lines of \"id,key\""
        ));
    }
    Ok(keys)
}

fn parse_line(line: &str) -> Result<Option<PeerKey>, &'static str> {
    let content = line.split('#').next().unwrap_or_default();
    let separator = |c: char| c == ',' || c.is_whitespace();
    let words: Vec<&str> = content.split(separator).filter(|word| !word.is_empty()).collect();
    let (id, key) = match words[..] {
        [] => return Ok(None),
        [id] if content.contains(',') && id.parse::<u8>().is_ok() => {
            return Err("the key is missing");
        }
        ["hex", digits] => return parse_hex(0, digits).map(Some),
        [id, "hex", digits] => return parse_hex(parse_id(id)?, digits).map(Some),
        [key] => (0, key),
        [id, key] => (parse_id(id)?, key),
        _ => return Err("write \"id,key\", with no spaces or commas in the key"),
    };
    if key.len() > MAX_KEY_LENGTH || !key.chars().all(|c| c.is_ascii_graphic()) {
        return Err("a key is up to 64 printable ASCII characters, or \"hex\" and its digits");
    }
    if key.starts_with('"') || key.split_once(';').is_some_and(|(id, _)| id.parse::<u8>().is_ok()) {
        return Err("write \"id,key\" with a comma between them and no quotation marks");
    }
    Ok(Some(PeerKey { id, key: key.to_owned() }))
}

fn parse_id(word: &str) -> Result<u8, &'static str> {
    word.parse().map_err(|_| "a key id is a number from 0 to 255")
}

fn parse_hex(id: u8, digits: &str) -> Result<PeerKey, &'static str> {
    match hex::decode(digits) {
        Ok(bytes) if bytes.len() <= MAX_KEY_LENGTH => {
            Ok(PeerKey { id, key: [HEX_PREFIX, digits].concat() })
        }
        _ => Err("after \"hex\", write an even number of hexadecimal digits, up to 128"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(id: u8, key: &str) -> PeerKey {
        PeerKey { id, key: key.into() }
    }

    #[test]
    fn a_lone_key_has_id_zero_however_it_was_saved() {
        assert_eq!(parse_key_file(b"\xEF\xBB\xBFsesame \r\n"), Ok(vec![key(0, "sesame")]));
    }

    #[test]
    fn numbered_keys_may_have_comments_and_spaces() {
        let keys = parse_key_file(b"# keys\n3, old # until May\n\n4\tnew\n");
        assert_eq!(keys, Ok(vec![key(3, "old"), key(4, "new")]));
    }

    #[test]
    fn a_key_is_hexadecimal_only_after_the_word_hex() {
        let keys = parse_key_file(b"hex 00fF\n1,hex,6162\n2,00ff\n3,hex\n4,hex:00ff").unwrap();
        let secrets: Vec<_> = keys.iter().map(PeerKey::bytes).collect();
        assert_eq!(secrets, [&b"\x00\xFF"[..], b"ab", b"00ff", b"hex", b"hex:00ff"]);
        assert!(parse_key_file(format!("hex {}", "ab".repeat(64)).as_bytes()).is_ok());
        for digits in ["abc", "0x00", "sesame", &"ab".repeat(65)] {
            let error = parse_key_file(format!("hex {digits}").as_bytes()).unwrap_err();
            assert!(error.to_string().contains("even number"), "{error}");
        }
    }

    #[test]
    fn errors_give_the_line_and_not_the_key() {
        for file in ["1,sesame\n1,sesame", "1,a\n300,sesame", "1,a\n2;sesame", "1,a\n2,"] {
            let error = parse_key_file(file.as_bytes()).unwrap_err().to_string();
            assert!(error.starts_with("line 2") && !error.contains("sesame"), "{error}");
        }
        assert!(parse_key_file(b"# nothing").is_err());
    }
}
