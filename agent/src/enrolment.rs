//! Enrols the agent with a controller, or sets it up as a standalone agent.

use anyhow::Result;
use jiff::Timestamp;
use linegauge_client::Client;
use linegauge_schemas::api::{InstructionsQuery, Join, Joined};
use linegauge_schemas::calendar::Identity;
use linegauge_schemas::{Secret, Token};
use linegauge_terminal::bad_input;

use crate::backoff::Backoff;
use crate::identity::{Enrolment, default_name};
use crate::options::Options;
use crate::store::{Store, setting};

impl Enrolment {
    /// Reconciles the options with the stored enrolment. The same options may be given at every
    /// start. Options that would move the ledger to another agent or controller are refused.
    pub(crate) async fn decide(store: &Store, options: &Options) -> Result<Self> {
        let stored = store.get(setting::ENROLMENT)?;
        let folder = options.data.display();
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
            (Some(Self::Standalone { .. }), Some(_), _) => return another("runs from a plan file"),
            // A new token may carry a new address or a new certificate for the same controller.
            (Some(Self::Member { token, name, spread_key }), Some(given), _) => {
                let renewed = Token { secret: token.secret, ..given.clone() };
                if renewed.authority != token.authority
                    && !accepts_credential(connect(renewed.clone(), store)?).await?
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
            (None | Some(Self::Joining { .. }), None, true) => Self::Standalone {
                name: options.name.clone().unwrap_or_else(default_name),
                spread_key: Secret::generate(),
            },
            (Some(stored), None, _) => stored,
            (None, None, false) => return Err(options.not_set_up()),
        })
    }

    /// Joins if necessary, retrying while the controller is unreachable. Returns the agent's
    /// identity and, unless it is standalone, its token for the controller.
    pub(crate) async fn complete(self, store: &Store) -> Result<(Identity, Option<Token>)> {
        store.put(setting::ENROLMENT, &self)?;
        match self {
            Self::Standalone { name, spread_key } => Ok((Identity { name, spread_key }, None)),
            Self::Member { token, name, spread_key } => {
                Ok((Identity { name, spread_key }, Some(token)))
            }
            Self::Joining { token, request } => {
                let Joined { name, spread_key } =
                    join(connect(token.clone(), store)?, &request).await?;
                log::info!("joined {} as {name}", token.url);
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

/// A client that does not rely on the gateway's clock to validate the controller's certificate.
pub(crate) fn connect(token: Token, store: &Store) -> Result<Client> {
    // Either time may be far ahead, and would then make every certificate seem to have expired.
    let known = store
        .get(setting::CONTROLLER_TIME)?
        .map(|controller_time| controller_time.at.min(Timestamp::now()));
    Ok(Client::without_clock(token, known.unwrap_or_default())?)
}

async fn accepts_credential(client: Client) -> Result<bool> {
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
            Err(error) => log::warn!("cannot join yet: {error}"),
        }
        tokio::time::sleep(backoff.next()).await;
    }
}
