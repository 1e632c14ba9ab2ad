//! How an operator's command reaches the controller.

use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use linegauge_client::{Client, Error};
use linegauge_schemas::Token;
use linegauge_terminal::{TokenParser, bad_input};

#[derive(Args)]
#[command(next_help_heading = "Common options")]
pub(crate) struct Connection {
    /// The controller's data folder, on its own machine.
    #[arg(long, global = true, value_name = "DIR")]
    data: Option<PathBuf>,
    /// An operator's token, or @FILE for a file that holds it.
    #[arg(long, global = true, env = "LINEGAUGE_TOKEN", hide_env_values = true, value_parser = TokenParser)]
    token: Option<Token>,
    /// The controller's address, if not the one in the token.
    #[arg(long, global = true, value_parser = https_url)]
    url: Option<String>,
}

impl Connection {
    /// The data folder, for a command that works on nothing else.
    pub(crate) fn folder(&self) -> Result<&Path> {
        self.data
            .as_deref()
            .ok_or_else(|| bad_input("name the controller's folder, with --data DIR"))
    }

    pub(crate) async fn client(&self) -> Result<Client> {
        let token = match (&self.data, &self.token, &self.url) {
            (Some(_), _, Some(_)) => return Err(bad_input("give --data or --url, not both")),
            (Some(folder), ..) if linegauge_controller::has_data(folder) => {
                linegauge_controller::local_access(folder).await?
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
            (None, None, _) => {
                return Err(bad_input(
                    "say which controller: --data DIR on its machine, or --token TOKEN from elsewhere",
                ));
            }
        };
        Ok(Client::patient(token)?)
    }
}

/// A refusal of what the user typed is bad input; any other is a failure.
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
