//! `token`, `keys` and `audit`.

use anyhow::Result;
use clap::{Args, Subcommand};
use jiff::Timestamp;
use linegauge_client::Client;
use linegauge_schemas::Name;
use linegauge_schemas::api::{
    AuditQuery, Lifetime, NewToken, Role, Rotation, TokenSummary, TokensQuery,
};
use linegauge_terminal::{print_json, print_line};

use crate::format::{distinct, items, label, labels, list, time};

#[derive(Subcommand)]
pub(crate) enum TokenCommand {
    /// Print a new token. It cannot be shown again.
    Create {
        /// What the token is for.
        #[arg(long, value_enum, default_value_t)]
        role: Role,
        /// A label for the agents that join with it; may be repeated.
        #[arg(long = "label", value_name = "KEY=VALUE", value_parser = label)]
        labels: Vec<(Name, String)>,
        /// How long it lasts, or "never". Default: 30d for agents, 365d for operators, and never
        /// for peers.
        #[arg(long, value_name = "TIME")]
        expires: Option<Lifetime>,
        /// How many agents may join with it. Default: any number.
        #[arg(long, value_name = "N")]
        uses: Option<u32>,
        /// A note on the token's owner or purpose.
        #[arg(long, value_name = "TEXT")]
        note: Option<String>,
    },
    /// List the tokens, without their secrets.
    List(TokensQuery),
    /// Revoke a token. Agents that joined with it keep working.
    Revoke {
        /// Its id, as `token list` shows it.
        id: Name,
    },
}

impl TokenCommand {
    pub(crate) async fn run(self, client: &Client, json: bool) -> Result<()> {
        let tokens = match self {
            Self::Create { role, labels, expires, uses, note } => {
                let request = NewToken { role, labels: distinct(labels)?, expires, uses, note };
                let issued = client.issue_token(&request).await?;
                return if json { print_json(&issued) } else { print_line(issued.token) };
            }
            Self::List(query) => items(client.find_tokens(&query).await?),
            Self::Revoke { id } => vec![client.revoke_token(&id).await?],
        };
        list(
            &tokens,
            json,
            ["ID", "ROLE", "STATE", "EXPIRES", "JOINED", "LABELS", "NOTE"],
            token_row,
        )
    }
}

fn token_row(token: &TokenSummary) -> [String; 7] {
    let state = match token {
        TokenSummary { revoked: Some(_), .. } => "revoked",
        TokenSummary { expires: Some(end), .. } if *end <= Timestamp::now() => "expired",
        TokenSummary { uses: Some(uses), used, .. } if used >= uses => "used up",
        _ => "valid",
    };
    let limit = token.uses.map(|uses| format!(" of {uses}")).unwrap_or_default();
    [
        token.id.clone(),
        token.role.as_str().to_owned(),
        state.to_owned(),
        time(token.expires),
        if token.role == Role::Agent { format!("{}{limit}", token.used) } else { String::new() },
        labels(&token.labels),
        token.note.clone().unwrap_or_default(),
    ]
}

#[derive(Args)]
pub(crate) struct Keys {
    #[command(subcommand)]
    change: Option<KeyChange>,
}

#[derive(Subcommand)]
enum KeyChange {
    /// Give peers a new key, and give it to agents once the peers have it.
    Rotate(Rotation),
}

impl Keys {
    pub(crate) async fn run(self, client: &Client, json: bool) -> Result<()> {
        let keys = match self.change {
            None => client.keys().await?,
            Some(KeyChange::Rotate(rotation)) => client.rotate_key(&rotation).await?,
        };
        list(&keys, json, ["KEY", "TO PEERS", "TO AGENTS", "RETIRES"], |key| {
            [key.id.to_string(), time(key.created), time(key.issued), time(key.retires)]
        })
    }
}

pub(crate) async fn audit(query: &AuditQuery, client: &Client, json: bool) -> Result<()> {
    let actions = items(client.find_actions(query).await?);
    list(&actions, json, ["TIME", "TOKEN", "AGENT", "ACTION"], |each| {
        let agent = each.agent.as_ref().map(Name::to_string).unwrap_or_default();
        [time(each.time), each.actor.clone(), agent, each.action.clone()]
    })
}
