//! What must hold of the agent's parsers, whatever they are given. A broken rule is a panic.

use linegauge_schemas::plan::read_settings;

use crate::config::Config;
use crate::system::{counters, interfaces, kernel};

/// The gateway's settings. A problem names a line.
pub fn config(file: &[u8]) {
    match read_settings::<Config>(file) {
        Ok(config) => assert!(config.mistake().is_none_or(|mistake| !mistake.is_empty())),
        Err(problems) => {
            assert!(!problems.0.is_empty() && problems.0.iter().all(|each| each.line >= 1))
        }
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
