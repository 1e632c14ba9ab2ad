//! Invariants of the agent's parsers, for fuzzing. A violation panics.

use crate::system::{counters, interfaces, kernel, netlink, routes};

/// Parses a settings file. An error must name a line, or the flags that conflict.
pub fn config(file: &[u8]) {
    if let Err(error) = crate::cli::options_in(file) {
        assert!(error.is::<clap::Error>() || error.to_string().starts_with("file:"), "{error}");
    }
}

/// Parses the kernel's tables and a counter source's output. Every value found must be in the
/// input.
pub fn kernel_tables(text: &str) {
    assert!(kernel::ticks_in(text).is_none_or(|ticks| ticks.busy <= ticks.all));
    for (_, body) in netlink::messages(text.as_bytes()) {
        let interfaces = routes::Entry::read(body).map_or(0, |entry| entry.interfaces.len());
        assert!(4 * interfaces <= body.len());
    }
    for number in interfaces::find_counters(text, "wan")
        .map(|counters| counters.bytes)
        .into_iter()
        .chain(counters::two_numbers(text))
        .flatten()
    {
        assert!(text.contains(&number.to_string()));
    }
}
