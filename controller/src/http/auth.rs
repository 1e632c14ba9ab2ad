//! Who is calling. A handler names its caller among its arguments, so it cannot run without
//! the check, and the check comes before the body is read.

use std::net::{IpAddr, Ipv6Addr};

use aide::OperationInput;
use aide::generate::GenContext;
use aide::openapi::Operation;
use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, header};
use linegauge_schemas::api::{Role, TokenSummary};
use linegauge_schemas::{Secret, Token};

use tokio::time::Instant;

use super::{Answer, Api, Refused};
use crate::fleet::{Joiner, require_unexpired, require_unrevoked, token_remedy};
use crate::storage::{Actor, Agent};

/// The holder of an administrator's token.
pub(super) struct Admin(pub(super) Actor);

/// An administrator, or the holder of a read-only token.
pub(super) struct Reader;

/// The holder of a peer's token, by its id and its address.
pub(super) struct Peer(pub(super) String);

/// An agent, by its own credential.
pub(super) struct Member(pub(super) Agent);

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
        let token = token(request, api, &digest(request)?, &[Role::Peer]).await?;
        require_unexpired(&token, api.now())?;
        let address = request.extensions.get::<IpAddr>().map(IpAddr::to_string);
        Ok(Self(format!("{} {}", token.id, address.unwrap_or_default())))
    }
}

impl FromRequestParts<Api> for Joiner {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, api: &Api) -> Answer<Self> {
        let digest = digest(request)?;
        Ok(Self { token: token(request, api, &digest, &[Role::Agent]).await?, digest })
    }
}

impl FromRequestParts<Api> for Member {
    type Rejection = Refused;

    async fn from_request_parts(request: &mut Parts, api: &Api) -> Answer<Self> {
        let digest = digest(request)?;
        let lookup = api.controller.stores.registry.agent_with_credential(digest.clone());
        let agent = look_up(request, api, &digest, lookup).await?;
        let agent = agent.ok_or_else(|| {
            unauthorized("no agent has this credential; join again with a new data folder")
        })?;
        require_unrevoked(&agent)?;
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
pub(crate) async fn require_reader(request: &Parts, api: &Api, digest: &str) -> Answer<()> {
    Ok(require_unexpired(
        &token(request, api, digest, &[Role::ReadOnly, Role::Admin]).await?,
        api.now(),
    )?)
}

async fn operator(request: &Parts, api: &Api, roles: &[Role]) -> Answer<Actor> {
    let digest = digest(request)?;
    if api.local_admin.as_ref() == Some(&digest) {
        return Ok(Actor::local());
    }
    let token = token(request, api, &digest, roles).await?;
    require_unexpired(&token, api.now())?;
    Ok(Actor::token(token.id))
}

async fn token(request: &Parts, api: &Api, digest: &str, roles: &[Role]) -> Answer<TokenSummary> {
    let lookup = api.controller.stores.registry.token(digest.to_owned());
    let remedy = token_remedy(roles[0]);
    match look_up(request, api, digest, lookup).await? {
        None => Err(unauthorized(&format!("this token is not known; {remedy}"))),
        Some(token) if token.revoked.is_some() => {
            Err(unauthorized(&format!("this token has been revoked; {remedy}")))
        }
        Some(token) if roles.contains(&token.role) => Ok(token),
        Some(_) => Err(Refused::new(
            StatusCode::FORBIDDEN,
            format!("this token is for another role; {remedy}"),
        )),
    }
}

/// Finds a secret's holder, within the limits on requests.
///
/// An address may be a whole fleet's, behind a NAT or a load balancer, so one that sends unknown
/// secrets is not shut out. Its lookups queue for a small share of the registry, and only those that
/// find nothing are refused.
async fn look_up<T>(
    request: &Parts,
    api: &Api,
    digest: &str,
    lookup: impl Future<Output = anyhow::Result<Option<T>>>,
) -> Answer<Option<T>> {
    let guards = &api.guards;
    guards.requests.admit(digest, Instant::now())?;
    let source = request.extensions.get().map(source).unwrap_or_default();
    let _turn = match guards.failures.is_strained(&source, Instant::now()) {
        true => guards.suspect_lookups.acquire().await.ok(),
        false => None,
    };
    let found = lookup.await?;
    if found.is_none() {
        guards.failures.admit(&source, Instant::now())?;
    }
    Ok(found)
}

/// An IPv6 host can choose any address of its /64.
fn source(address: &IpAddr) -> String {
    match address {
        IpAddr::V4(address) => address.to_string(),
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).to_string(),
    }
}

fn digest(request: &Parts) -> Answer<String> {
    let digest = request.headers.get(header::AUTHORIZATION).and_then(bearer_digest);
    digest.ok_or_else(|| unauthorized("a bearer token is needed"))
}

pub(super) fn bearer_digest(authorization: &HeaderValue) -> Option<String> {
    digest_of(authorization.to_str().ok()?.strip_prefix("Bearer ")?)
}

/// The text may be a whole token, as an operator would paste it, or its secret.
pub(crate) fn digest_of(text: &str) -> Option<String> {
    let secret = text.parse::<Secret>().or_else(|_| text.parse().map(|token: Token| token.secret));
    secret.ok().map(|secret| secret.digest())
}

fn unauthorized(message: &str) -> Refused {
    Refused::new(StatusCode::UNAUTHORIZED, message)
}
