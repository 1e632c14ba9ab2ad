//! The two programs of one version, and their servers on loopback.

use std::path::{Path, PathBuf};

use crate::support::Service;

pub(crate) struct Programs {
    /// The path of `linegauge`.
    pub(crate) linegauge: String,
    /// The path of `linegauge-agent`.
    pub(crate) agent: String,
}

impl Programs {
    pub(crate) fn today() -> Self {
        Self::in_folder(Path::new(env!("CARGO_BIN_EXE_linegauge")).parent().unwrap())
    }

    pub(crate) fn released() -> Option<Self> {
        Self::named_by("LINEGAUGE_RELEASED")
    }

    /// Those in the folder that an environment variable names, if it is set.
    pub(crate) fn named_by(variable: &str) -> Option<Self> {
        let folder = PathBuf::from(std::env::var_os(variable).filter(|value| !value.is_empty())?);
        Some(Self::in_folder(&std::path::absolute(folder).unwrap()))
    }

    fn in_folder(folder: &Path) -> Self {
        let path = |name| folder.join(name).display().to_string();
        Self { linegauge: path("linegauge"), agent: path("linegauge-agent") }
    }

    pub(crate) fn serve(&self, flags: &str) -> Server {
        Server::start(&format!("{} serve {flags}", self.linegauge))
    }

    pub(crate) fn peer(&self, flags: &str) -> Server {
        Server::start(&format!("{} peer {flags}", self.linegauge))
    }
}

/// A controller or a peer, on ports that the kernel chose.
pub(crate) struct Server {
    _service: Service,
    pub(crate) address: String,
    pub(crate) metrics_url: String,
}

impl Server {
    fn start(line: &str) -> Self {
        let service =
            Service::start(&format!("{line} --listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0"));
        Self {
            address: service.logged("listening on "),
            metrics_url: service.logged("metrics are at "),
            _service: service,
        }
    }

    pub(crate) fn url(&self) -> String {
        format!("https://{}", self.address)
    }
}
