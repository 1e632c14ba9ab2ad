//! Who the agent is: a member of a fleet, about to be one, or on its own.

use std::ffi::OsStr;
use std::path::PathBuf;

use anyhow::Result;
use clap::builder::TypedValueParser;
use jiff::Timestamp;
use linegauge_client::Client;
use linegauge_schemas::api::{InstructionsQuery, Join, Joined};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::{Name, Secret, Token};
use linegauge_terminal::{TokenParser, bad_input};
use serde::{Deserialize, Serialize};

use crate::backoff::Backoff;
use crate::service::Options;
use crate::store::{Store, setting};

/// What `--join` gives.
#[derive(Debug, Clone)]
pub(crate) enum Invitation {
    Token(Token),
    /// A token's file may be removed once the agent has joined.
    Gone(PathBuf),
}

#[derive(Clone)]
pub(crate) struct InvitationParser;

impl TypedValueParser for InvitationParser {
    type Value = Invitation;

    fn parse_ref(
        &self,
        command: &clap::Command,
        flag: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<Invitation, clap::Error> {
        match value.to_string_lossy().strip_prefix('@').map(PathBuf::from) {
            Some(path) if path.try_exists().is_ok_and(|exists| !exists) => {
                Ok(Invitation::Gone(path))
            }
            _ => TokenParser.parse_ref(command, flag, value).map(Invitation::Token),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "kebab-case")]
pub(crate) enum Enrolment {
    /// Stored before the first call, so that an answer lost in a power cut makes no second agent.
    Joining {
        token: Token,
        request: Join,
    },
    /// The token's secret is the agent's own credential.
    Member {
        token: Token,
        name: Name,
        spread_key: Secret,
    },
    Alone {
        name: Name,
        spread_key: Secret,
    },
}

impl Enrolment {
    /// What the options and the store say together. Giving the same options at every start is
    /// fine; options that would give the ledger another owner are refused.
    pub(crate) async fn decide(store: &Store, options: &Options) -> Result<Self> {
        let (stored, folder) = (store.get(setting::ENROLMENT)?, options.data.display());
        let another = |what: &str| {
            Err(bad_input(format!(
                "{folder} belongs to an agent that {what}; use another --data folder"
            )))
        };
        if let Some((identity, wanted)) =
            stored.as_ref().and_then(Self::identity).zip(options.name.as_ref())
            && identity.name != *wanted
        {
            return another(&format!("is named {}", identity.name));
        }
        let joining = |token: &Token, credential| Self::Joining {
            token: token.clone(),
            request: Join { name: options.name.clone(), credential },
        };
        Ok(match (stored, options.token(), options.plan.is_some()) {
            (Some(Self::Member { .. }), _, true) => {
                return another("takes its plans from a controller");
            }
            (Some(Self::Alone { .. }), Some(_), _) => return another("runs from a plan file"),
            // A new token tells a new address, or a new certificate of the same controller.
            (Some(Self::Member { token, name, spread_key }), Some(given), _) => {
                let renewed = Token { secret: token.secret, ..given.clone() };
                if renewed.authority != token.authority
                    && !is_known_there(connect(renewed.clone(), store)?).await?
                {
                    return another("has joined another controller");
                }
                Self::Member { token: renewed, name, spread_key }
            }
            (Some(Self::Joining { token, request }), Some(given), _)
                if token.authority == given.authority =>
            {
                joining(given, request.credential)
            }
            (_, Some(given), _) => joining(given, Secret::generate()),
            (None | Some(Self::Joining { .. }), None, true) => Self::Alone {
                name: options.name.clone().unwrap_or_else(default_name),
                spread_key: Secret::generate(),
            },
            (Some(stored), None, _) => stored,
            (None, None, false) => return Err(not_set_up(options)),
        })
    }

    pub(crate) fn identity(&self) -> Option<Identity> {
        match self {
            Self::Member { name, spread_key, .. } | Self::Alone { name, spread_key } => {
                Some(Identity { name: name.clone(), spread_key: spread_key.clone() })
            }
            Self::Joining { .. } => None,
        }
    }

    /// Joins if that is still to do, waiting for a controller that is away. Returns the agent's
    /// identity, and its way to the controller if it has one.
    pub(crate) async fn complete(self, store: &Store) -> Result<(Identity, Option<Token>)> {
        store.put(setting::ENROLMENT, &self)?;
        match self {
            Self::Alone { name, spread_key } => Ok((Identity { name, spread_key }, None)),
            Self::Member { token, name, spread_key } => {
                Ok((Identity { name, spread_key }, Some(token)))
            }
            Self::Joining { token, request } => {
                let Joined { name, spread_key } =
                    join(connect(token.clone(), store)?, &request).await?;
                tracing::info!("joined {} as {name}", token.url);
                let token = Token { secret: request.credential, ..token };
                store.put(
                    setting::ENROLMENT,
                    &Self::Member {
                        token: token.clone(),
                        name: name.clone(),
                        spread_key: spread_key.clone(),
                    },
                )?;
                Ok((Identity { name, spread_key }, Some(token)))
            }
        }
    }
}

/// The name of an agent that no controller has named.
pub(crate) fn default_name() -> Name {
    "local".parse().expect("it is a valid name")
}

pub(crate) fn not_set_up(options: &Options) -> anyhow::Error {
    let remedy = match &options.join {
        Some(Invitation::Gone(path)) => format!("put a token in {}", path.display()),
        _ => "give --join TOKEN or --plan FILE".to_owned(),
    };
    bad_input(format!("no agent has been set up in {}; {remedy}", options.data.display()))
}

/// A client that does not rely on the gateway's clock to judge the controller's certificate.
pub(crate) fn connect(token: Token, store: &Store) -> Result<Client> {
    // Either time may be far ahead, and would then make every certificate seem to have expired.
    let known = store.get(setting::HEARD)?.map(|heard| heard.at.min(Timestamp::now()));
    Ok(Client::without_clock(token, known.unwrap_or_default())?)
}

async fn is_known_there(client: Client) -> Result<bool> {
    match client.pull(&InstructionsQuery::default(), None).await {
        Ok(_) => Ok(true),
        Err(error) if error.is_final() => Ok(false),
        Err(error) => Err(error.into()),
    }
}

async fn join(client: Client, request: &Join) -> Result<Joined> {
    let mut backoff = Backoff::default();
    loop {
        match client.join(request).await {
            Ok(joined) => return Ok(joined),
            Err(error) if error.is_final() => return Err(error.into()),
            Err(error) => tracing::warn!("cannot join yet: {error}"),
        }
        tokio::time::sleep(backoff.next()).await;
    }
}
