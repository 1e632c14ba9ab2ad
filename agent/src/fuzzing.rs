//! What must hold of the agent's parsers, whatever they are given. A broken rule is a panic.

use crate::system::{counters, interfaces, kernel};

/// A file of settings. A problem names a line, or else the flags that do not go together.
pub fn config(file: &[u8]) {
    if let Err(error) = crate::cli::options_in(file) {
        assert!(error.is::<clap::Error>() || error.to_string().starts_with("file:"), "{error}");
    }
}

/// The kernel's tables, and what a source of counters prints. Nothing is found that is not there.
pub fn kernel_tables(text: &str) {
    assert!(kernel::ticks_in(text).is_none_or(|ticks| ticks.busy <= ticks.all));
    assert!(
        interfaces::default_interface(text, text)
            .is_none_or(|name| text.contains(&name) && name != "lo")
    );
    for number in interfaces::find_counters(text, "wan")
        .into_iter()
        .chain(counters::two_numbers(text))
        .flatten()
    {
        assert!(text.contains(&number.to_string()));
    }
}
