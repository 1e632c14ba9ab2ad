//! The gateway's own settings, which no plan overrides.

use std::path::{Path, PathBuf};

use anyhow::Result;
use linegauge_schemas::Host;
use linegauge_schemas::methods::Method;
use linegauge_schemas::plan::Budget;
use linegauge_schemas::units::{BitRate, ByteSize};
use linegauge_terminal::{bad_input, read_settings};
use serde::Deserialize;

/// Its name in the data folder, unless `--config` gives another.
const FILE: &str = "config.yaml";

/// Less would leave no room for records beside the plans.
const LEAST_STORAGE: ByteSize = ByteSize::from_bytes(500_000);

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    version: Option<u32>,
    /// For all plans together.
    pub(crate) budget: Option<Budget>,
    /// The methods that may run; `None` for all.
    pub(crate) methods: Option<Vec<Method>>,
    pub(crate) storage: Option<ByteSize>,
    pub(crate) tier: OwnTier,
    pub(crate) wan: Wans,
    pub(crate) counters: Option<CounterSource>,
    /// Hosts beyond the line, whose answer shows that it is up.
    pub(crate) witnesses: Vec<Host>,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct OwnTier {
    pub(crate) down: Option<BitRate>,
    pub(crate) up: Option<BitRate>,
}

/// Patterns for the names of interfaces.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Wans {
    /// `None` leaves it to be guessed.
    pub(crate) backup: Option<Vec<String>>,
    pub(crate) metered: Vec<String>,
}

/// Byte counters that replace the interface's own: two files, or a command.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CounterSource {
    pub(crate) received: Option<PathBuf>,
    pub(crate) sent: Option<PathBuf>,
    /// For the shell. It prints the bytes received and the bytes sent.
    pub(crate) command: Option<String>,
    /// They leave out the gateway's own traffic, as the LAN's counters do.
    pub(crate) household_only: bool,
}

impl Config {
    /// Reads the file that was named, or else the one in the data folder if there is one.
    pub(crate) fn read(named: Option<&Path>, folder: &Path) -> Result<Self> {
        let path = named.map_or_else(|| folder.join(FILE), Path::to_owned);
        if named.is_none() && !path.exists() {
            return Ok(Self::default());
        }
        let config: Self = read_settings(&path)?;
        match config.mistake() {
            Some(mistake) => Err(bad_input(format!("{}: {mistake}", path.display()))),
            None => Ok(config),
        }
    }

    pub(crate) fn mistake(&self) -> Option<String> {
        let unknown =
            self.methods.iter().flatten().find(|method| matches!(method, Method::Other(_)));
        let is_half_given = |source: &CounterSource| {
            let files = source.command.is_none();
            source.received.is_some() != files || source.sent.is_some() != files
        };
        if self.version.is_some_and(|version| version != 1) {
            Some("this release knows only \"version: 1\"".to_owned())
        } else if let Some(method) = unknown {
            Some(format!(
                "methods: {:?} is not one of capacity, mbm, rpm, tcp and latency",
                method.as_str()
            ))
        } else if self.storage.is_some_and(|storage| storage.bytes() < LEAST_STORAGE.bytes()) {
            Some(format!("storage: give {LEAST_STORAGE} or more"))
        } else if self.counters.as_ref().is_some_and(is_half_given) {
            Some(
                "counters: give either `command`, or both of the files `received` and `sent`"
                    .to_owned(),
            )
        } else {
            None
        }
    }
}
