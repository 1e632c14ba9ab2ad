//! The flags of `linegauge-agent run`.

use std::ffi::OsStr;
use std::path::PathBuf;

use clap::builder::TypedValueParser;
use linegauge_schemas::{Name, Token};
use linegauge_terminal::{TokenParser, bad_input};

use crate::config::Config;

/// How to run an agent.
#[derive(Debug, Clone, clap::Args)]
pub(crate) struct Options {
    /// The folder for the agent's identity, plans and records.
    #[arg(long, value_name = "DIR")]
    pub(crate) data: PathBuf,
    /// Join a controller with this token, or with the token in @FILE. Not needed again once joined.
    #[arg(long, value_name = "TOKEN",  conflicts_with = "plan", value_parser = JoinTokenParser)]
    pub(crate) join: Option<JoinToken>,
    /// Run standalone from this plan file. SIGHUP reloads it.
    #[arg(long, value_name = "FILE")]
    pub(crate) plan: Option<PathBuf>,
    /// The WAN interface of the line under test. It is saved for later starts. Default: "auto", the
    /// interface of the default route.
    #[arg(long, value_name = "INTERFACE")]
    pub(crate) wan: Option<String>,
    /// The agent's name. Default: one that the controller picks.
    #[arg(long)]
    pub(crate) name: Option<Name>,
    /// Authenticate to peers with the first key in this file, instead of the controller's key.
    #[arg(long, value_name = "FILE")]
    pub(crate) key_file: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) owner: Config,
}

impl Options {
    pub(crate) fn token(&self) -> Option<&Token> {
        let Some(JoinToken::Token(token)) = &self.join else { return None };
        Some(token)
    }

    pub(crate) fn not_set_up(&self) -> anyhow::Error {
        let remedy = match &self.join {
            Some(JoinToken::MissingFile(path)) => format!("put a token in {}", path.display()),
            _ => "give --join TOKEN or --plan FILE".to_owned(),
        };
        bad_input(format!("no agent has been set up in {}; {remedy}", self.data.display()))
    }
}

/// The value of `--join`.
#[derive(Debug, Clone)]
pub(crate) enum JoinToken {
    Token(Token),
    /// A token's file may be removed once the agent has joined.
    MissingFile(PathBuf),
}

#[derive(Clone)]
pub(crate) struct JoinTokenParser;

impl TypedValueParser for JoinTokenParser {
    type Value = JoinToken;

    fn parse_ref(
        &self,
        command: &clap::Command,
        flag: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<JoinToken, clap::Error> {
        match value.to_string_lossy().strip_prefix('@').map(PathBuf::from) {
            Some(path) if path.try_exists().is_ok_and(|exists| !exists) => {
                Ok(JoinToken::MissingFile(path))
            }
            _ => TokenParser.parse_ref(command, flag, value).map(JoinToken::Token),
        }
    }
}
