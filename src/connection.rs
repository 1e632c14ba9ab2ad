//! The options with which an operator's command connects to the controller.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use linegauge_client::{Client, Error};
use linegauge_controller::{Storage, local_access};
use linegauge_schemas::Token;
use linegauge_terminal::{TokenParser, bad_input};

#[derive(Args)]
#[command(next_help_heading = "Common options")]
pub(crate) struct Connection {
    /// The controller's data folder, on its own machine.
    #[arg(long, global = true, value_name = "DIR")]
    data: Option<PathBuf>,
    /// An operator's token, or @FILE for a file that holds it.
    #[arg(long, global = true,  value_parser = TokenParser)]
    token: Option<Token>,
    /// The controller's address, if not the one in the token.
    #[arg(long, global = true, value_parser = https_url)]
    url: Option<String>,
    /// A cluster's PostgreSQL URL, instead of --data: postgres://user:password@host/database.
    #[arg(long, global = true, value_name = "URL")]
    registry_url: Option<String>,
    /// A cluster's ClickHouse URL:
    /// http://user:password@host-1:8123,host-2:8123/database?cluster=name.
    #[arg(long, global = true, value_name = "URL")]
    records_url: Option<String>,
}

impl Connection {
    /// The data folder, for commands that cannot use a token or a cluster.
    pub(crate) fn folder(&self) -> Result<&Path> {
        self.data
            .as_deref()
            .ok_or_else(|| bad_input("name the controller's folder, with --data DIR"))
    }

    pub(crate) fn cluster(&self) -> Result<Storage> {
        match self.registry_url.clone().zip(self.records_url.clone()) {
            Some((registry, records)) => Ok(Storage::Cluster { registry, records }),
            None => Err(bad_input("a cluster needs both --registry-url and --records-url")),
        }
    }

    /// The folder or the cluster.
    pub(crate) fn storage(&self) -> Result<Storage> {
        match (&self.data, self.names_a_cluster()) {
            (Some(_), true) => Err(bad_input("give --data or a cluster's URLs, not both")),
            (None, true) => self.cluster(),
            (_, false) => Ok(self.folder()?.into()),
        }
    }

    /// The stores, if a command would open them itself.
    pub(crate) fn local_storage(&self) -> Result<Option<Storage>> {
        let has_stores =
            self.data.as_deref().map_or(self.names_a_cluster(), linegauge_controller::has_data);
        let is_local = has_stores && self.token.is_none() && self.url.is_none();
        is_local.then(|| self.storage()).transpose()
    }

    fn names_a_cluster(&self) -> bool {
        self.registry_url.is_some() || self.records_url.is_some()
    }

    pub(crate) async fn client(&self) -> Result<Client> {
        let token = match (&self.data, &self.token, &self.url) {
            (Some(_), _, Some(_)) => return Err(bad_input("give --data or --url, not both")),
            (Some(_), Some(_), _) => return Err(bad_input("give --data or --token, not both")),
            (Some(folder), ..) if linegauge_controller::has_data(folder) => {
                local_access(self.storage()?).await?
            }
            (Some(folder), ..) => {
                let folder = folder.display();
                return Err(bad_input(format!(
                    "no controller's data is in {folder}; start one with `linegauge serve --data {folder}`"
                )));
            }
            (None, Some(token), url) => {
                Token { url: url.as_ref().unwrap_or(&token.url).clone(), ..token.clone() }
            }
            (None, None, None) if self.names_a_cluster() => local_access(self.cluster()?).await?,
            (None, None, _) => {
                return Err(bad_input(
                    "say which controller: --data DIR on its machine, or --token TOKEN from elsewhere",
                ));
            }
        };
        Ok(Client::patient(token)?)
    }
}

/// Maps the controller's rejection of the user's input to exit status 2. Other errors are
/// unchanged.
pub(crate) fn classify(error: anyhow::Error) -> anyhow::Error {
    match error.downcast_ref() {
        Some(Error::Refused { status: 400 | 404 | 422, message, .. }) => bad_input(message),
        _ => error,
    }
}

pub(crate) fn https_url(text: &str) -> Result<String, &'static str> {
    match text.trim_end_matches('/').split_once("://") {
        Some(("https", rest)) if !rest.is_empty() => Ok(format!("https://{rest}")),
        _ => Err("write it like https://controller.example.net:8443"),
    }
}
