//! Reads tokens from the command line, and hides them from process listings.

use std::ffi::OsStr;
use std::fs::{self, OpenOptions};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;

use clap::builder::TypedValueParser;
use clap::error::ErrorKind;
use linegauge_schemas::{Token, text};

use crate::input;

/// Reads a token argument, or with `@FILE` a file that holds one. Unlike clap's own errors, its
/// error does not repeat the value.
#[derive(Debug, Clone, Copy)]
pub struct TokenParser;

impl TypedValueParser for TokenParser {
    type Value = Token;

    fn parse_ref(
        &self,
        _: &clap::Command,
        _: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<Token, clap::Error> {
        let value = value.to_string_lossy();
        let token = match value.strip_prefix('@') {
            Some(path) => {
                input::read(Path::new(path)).and_then(|file| Ok(text::decode(&file).parse()?))
            }
            None => value.parse().map_err(anyhow::Error::new),
        };
        token.map_err(|error| clap::Error::raw(ErrorKind::ValueValidation, format!("{error}\n")))
    }
}

/// Overwrites any token or URL with a password among the process's arguments, so that `ps` does not show it. Call it
/// once they have been parsed.
pub fn hide_tokens() {
    let arguments = fs::read("/proc/self/cmdline").unwrap_or_default();
    for token in tokens_in(&arguments) {
        if overwrite(token).is_none() {
            tracing::warn!(
                "cannot hide a secret from process listings; give it in a file or the environment"
            );
        }
    }
}

fn tokens_in(arguments: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let rest =
        |start: usize| arguments[start..].split(|byte| *byte == 0).next().unwrap_or_default();
    let has_password =
        |url: &[u8]| url.contains(&b'@') || url.windows(8).any(|word| word == b"password");
    let is_secret = move |start: &usize| {
        let rest = rest(*start);
        rest.starts_with(Token::PREFIX.as_bytes())
            || rest.strip_prefix(b"://").is_some_and(has_password)
    };
    (0..arguments.len()).filter(is_secret).map(move |start| start..start + rest(start).len())
}

fn overwrite(place: Range<usize>) -> Option<()> {
    // Field 48 is the address of the arguments. Field 2 is a name in brackets, with any content.
    let status = fs::read_to_string("/proc/self/stat").ok()?;
    let address: u64 = status.rsplit_once(')')?.1.split_whitespace().nth(48 - 3)?.parse().ok()?;
    let memory = OpenOptions::new().write(true).open("/proc/self/mem").ok()?;
    memory.write_all_at(&vec![b'*'; place.len()], address + place.start as u64).ok()
}
