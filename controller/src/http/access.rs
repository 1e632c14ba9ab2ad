//! Who is calling. A handler names its caller among its arguments, so it cannot run without
//! the check, and the check comes before the body is read.

use std::net::IpAddr;
use std::time::Instant;

use aide::OperationInput;
use aide::generate::GenContext;
use aide::openapi::Operation;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use jiff::{SignedDuration, Timestamp};
use linegauge_schemas::api::{Action, Role, TokenSummary};
use linegauge_schemas::{Name, Secret, Token};

use super::{Answer, Api, Refused};
use crate::storage::Agent;
use crate::{LOCAL_ACTOR, lock};

/// An agent's calls are noted no more often than this.
const SEEN_RESOLUTION: SignedDuration = SignedDuration::from_secs(20);

/// The holder of an administrator's token, by its id.
pub(super) struct Admin(String);

/// An administrator, or the holder of a read-only token.
pub(super) struct Reader;

/// The holder of a peer's token, by its id and its address.
pub(super) struct Peer(pub(super) String);

/// The holder of a join token, with its digest. The token may have expired, since an agent whose
/// answer was lost must still be able to finish joining.
pub(super) struct Joiner(pub(super) TokenSummary, pub(super) String);

/// An agent, by its own credential.
pub(super) struct Member(pub(super) Agent);

impl Admin {
    /// Adds to the log of what operators have done.
    pub(super) async fn did(&self, api: &Api, agent: Option<&Name>, action: String) -> Answer<()> {
        let action =
            Action { time: Timestamp::now(), actor: self.0.clone(), agent: agent.cloned(), action };
        Ok(api.controller.registry.add_action(action).await?)
    }
}

impl FromRequestParts<Api> for Admin {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, api: &Api) -> Answer<Self> {
        operator(request, api, &[Role::Admin]).await.map(Self)
    }
}

impl FromRequestParts<Api> for Reader {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, api: &Api) -> Answer<Self> {
        operator(request, api, &[Role::ReadOnly, Role::Admin]).await.map(|_| Self)
    }
}

impl FromRequestParts<Api> for Peer {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, api: &Api) -> Answer<Self> {
        let token = token(api, &digest(request)?, &[Role::Peer]).await?;
        require_unexpired(&token)?;
        let address = request.extensions.get::<IpAddr>().map(IpAddr::to_string);
        Ok(Self(format!("{} {}", token.id, address.unwrap_or_default())))
    }
}

impl FromRequestParts<Api> for Joiner {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, api: &Api) -> Answer<Self> {
        let digest = digest(request)?;
        Ok(Self(token(api, &digest, &[Role::Agent]).await?, digest))
    }
}

impl FromRequestParts<Api> for Member {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, api: &Api) -> Answer<Self> {
        let (registry, digest) = (&api.controller.registry, digest(request)?);
        api.guards.requests.admit(&digest, Instant::now())?;
        let agent = registry.agent_with_credential(digest).await?;
        let agent = agent.ok_or_else(|| {
            unknown("no agent has this credential; join again with a new data folder")
        })?;
        require_unrevoked(&agent)?;
        if Timestamp::now().duration_since(agent.last_seen).abs() >= SEEN_RESOLUTION {
            lock(&api.controller.callers).push(agent.identity.name.clone());
        }
        Ok(Self(agent))
    }
}

/// Has the OpenAPI description of a handler say which roles its caller may have.
macro_rules! described_as {
    ($($caller:ty: $roles:expr),*) => {$(
        impl OperationInput for $caller {
            fn operation_input(_: &mut GenContext, operation: &mut Operation) {
                let requirement = |role: &str| [("bearer".to_owned(), vec![role.to_owned()])].into_iter().collect();
                operation.security = $roles.map(requirement).into();
            }
        }
    )*};
}

described_as!(Admin: ["admin"], Reader: ["read-only", "admin"], Peer: ["peer"], Joiner: ["agent"], Member: ["credential"]);

/// Checks that the token with this digest may read, as it must for as long as a session lasts.
pub(super) async fn require_reader(api: &Api, digest: &str) -> Answer<()> {
    require_unexpired(&token(api, digest, &[Role::ReadOnly, Role::Admin]).await?)
}

pub(super) fn require_unexpired(token: &TokenSummary) -> Answer<()> {
    match token.expires.filter(|expires| *expires <= Timestamp::now()) {
        Some(expired) => {
            Err(unknown(&format!("this token expired at {expired:.0}; {}", remedy(token.role))))
        }
        None => Ok(()),
    }
}

pub(super) fn require_unrevoked(agent: &Agent) -> Answer<()> {
    agent.revoked.map_or(Ok(()), |_| Err(unknown("this agent's credential has been revoked")))
}

/// The name by which an operator's actions are logged.
async fn operator(request: &Parts, api: &Api, roles: &[Role]) -> Answer<String> {
    let digest = digest(request)?;
    if api.local_admin.as_ref() == Some(&digest) {
        return Ok(LOCAL_ACTOR.to_owned());
    }
    let token = token(api, &digest, roles).await?;
    require_unexpired(&token).map(|()| token.id)
}

async fn token(api: &Api, digest: &str, roles: &[Role]) -> Answer<TokenSummary> {
    api.guards.requests.admit(digest, Instant::now())?;
    let remedy = remedy(roles[0]);
    match api.controller.registry.token(digest.to_owned()).await? {
        None => Err(unknown(&format!("this token is not known; {remedy}"))),
        Some(token) if token.revoked.is_some() => {
            Err(unknown(&format!("this token has been revoked; {remedy}")))
        }
        Some(token) if roles.contains(&token.role) => Ok(token),
        Some(_) => Err(Refused::new(
            StatusCode::FORBIDDEN,
            format!("this token is for another role; {remedy}"),
        )),
    }
}

fn remedy(role: Role) -> String {
    format!("make one with `linegauge token create --role {}`", role.as_str())
}

fn digest(request: &Parts) -> Answer<String> {
    let bearer = request
        .headers
        .get(header::AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
    bearer.and_then(digest_of).ok_or_else(|| unknown("a bearer token is needed"))
}

/// The text may be a whole token, as an operator would paste it, or its secret.
pub(super) fn digest_of(text: &str) -> Option<String> {
    let secret = text.parse::<Secret>().or_else(|_| text.parse().map(|token: Token| token.secret));
    secret.ok().map(|secret| secret.digest())
}

fn unknown(message: &str) -> Refused {
    Refused::new(StatusCode::UNAUTHORIZED, message)
}
