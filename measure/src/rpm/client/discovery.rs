//! Finds a server from a host or a URL: connects, fetches its configuration, and gets the test
//! admitted.

use std::net::{IpAddr, SocketAddr};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use http::{Response, StatusCode, Uri};
use linegauge_schemas::methods::Direction;
use linegauge_schemas::methods::rpm::Draft;
use linegauge_schemas::record::Reason;
use linegauge_schemas::units::BitRate;
use linegauge_schemas::{Fingerprint, Host, PeerKey, Secret};
use rustls::pki_types::{CertificateDer, ServerName};
use tokio::time::timeout;

use super::connection::{Connection, Dialer, get};
use super::{Request, trust};
use crate::control::{Nonces, Terms};
use crate::hosts::addresses_of;
use crate::rpm::document::{Document, Urls, WELL_KNOWN};
use crate::rpm::extension::{self, AdmissionRequest, Answer, PeerReport, REPORT_PATH, claim};
use crate::udp::SystemNetwork;
use crate::{Demand, Failure, PORT};

/// The timeout for connecting to one address, and for each response from it.
const TIMEOUT: Duration = Duration::from_secs(6);

/// A server that has admitted the test.
pub(super) struct Service {
    dialer: Dialer,
    pub(super) urls: Urls,
    /// The name to look up in each probe, unless the server is known by its address.
    pub(super) name: Option<String>,
    /// Certificates that have been accepted, or `None` if any will do.
    accepted: Option<Mutex<Vec<CertificateDer<'static>>>>,
    pub(super) authenticated: bool,
    /// Set if the server is a Linegauge peer.
    pub(super) admission: Option<Admission>,
}

pub(super) struct Admission {
    pub(super) terms: Terms,
    pub(super) congestion: String,
    /// The peer keeps the test's reservation while this is open.
    connection: Connection,
}

impl Service {
    /// Tries the task's URL if it has one, then each host at Linegauge's port, and then at port 443
    /// or 80.
    pub(super) async fn find(request: Request<'_>) -> Result<Self, Failure> {
        let (scheme, web_port) =
            if request.task.is_encrypted() { ("https", 443) } else { ("http", 80) };
        let url_of = |host: &Host, port| match host.or_port(port) {
            (name, port) if name.contains(':') => format!("{scheme}://[{name}]:{port}{WELL_KNOWN}"),
            (name, port) => format!("{scheme}://{name}:{port}{WELL_KNOWN}"),
        };
        let at_web_port =
            request.hosts.iter().filter(|host| host.or_port(PORT) != host.or_port(web_port));
        let urls = request
            .hosts
            .iter()
            .map(|host| (url_of(host, PORT), false))
            .chain(at_web_port.map(|host| (url_of(host, web_port), true)));
        let given = request.task.url.iter().map(|url| {
            let has_path = url.trim_end_matches('/').matches('/').count() > 2;
            (
                if has_path {
                    url.clone()
                } else {
                    format!("{}{WELL_KNOWN}", url.trim_end_matches('/'))
                },
                false,
            )
        });

        let mut worst: Option<Failure> = None;
        for (url, is_fallback) in given.chain(urls) {
            if is_fallback
                && worst.as_ref().is_some_and(|failure| failure.reason != Reason::PeerUnreachable)
            {
                break;
            }
            let url = url.parse().map_err(|_| {
                Failure::new(Reason::PeerUnreachable, format!("{url:?} is not a URL"))
            })?;
            match Self::at(request, &url).await {
                Ok(service) => return Ok(service),
                Err(failure) => {
                    log::debug!("cannot use {}: {}", host_of(&url), failure.detail);
                    worst = Some(failure.or_more_informative(worst));
                }
            }
        }
        Err(worst
            .unwrap_or_else(|| Failure::new(Reason::PeerUnreachable, "no host was given".into())))
    }

    pub(super) fn address(&self) -> SocketAddr {
        self.dialer.address
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.dialer.tls.is_some()
    }

    /// A new connection, whose certificate has been accepted.
    pub(super) async fn dial(&self) -> Result<Connection, Failure> {
        let connection = self.dialer.dial().await?;
        if let Some((accepted, leaf)) = self.accepted.as_ref().zip(connection.chain.first()) {
            let mut accepted = accepted.lock().unwrap_or_else(PoisonError::into_inner);
            if !accepted.contains(leaf) {
                verify(&self.dialer, &connection)?;
                accepted.push(leaf.clone());
            }
        }
        Ok(connection)
    }

    /// The peer's report on whether it limited the test. Other servers report nothing. It is `None`
    /// if the peer is silent, for longer than the line's `queue` explains.
    pub(super) async fn report(&self, queue: Duration) -> Option<PeerReport> {
        let ask = async {
            let url = format!(
                "{}://{}{REPORT_PATH}",
                self.urls.small.scheme()?,
                self.urls.small.authority()?
            )
            .parse()
            .ok()?;
            serde_json::from_slice(
                self.admission.as_ref()?.connection.exchange(get(&url)).await.ok()?.body(),
            )
            .ok()
        };
        timeout(TIMEOUT + 2 * queue, ask).await.ok().map(Option::unwrap_or_default)
    }

    async fn at(request: Request<'_>, url: &Uri) -> Result<Self, Failure> {
        let (dialer, connection) = connect(request, url, None).await?;
        let refused = |what: &str| Failure::with(dialer.address, Reason::PeerRefused, what);
        let (response, admitted, has_key) =
            timeout(TIMEOUT, request_admission(request, &connection, url))
                .await
                .map_err(|_| timed_out(dialer.address))??;

        let is_valid = !has_key && !request.task.insecure && {
            let verified = verify(&dialer, &connection);
            let may_skip_verification = admitted.is_some() && request.trusts_open_peers;
            if may_skip_verification { verified.is_ok() } else { verified.map(|()| true)? }
        };
        connection.check(url, &response)?;
        let invalid =
            |why: String| refused(&format!("{} is not a valid configuration: {why}", url.path()));
        let document: Document =
            serde_json::from_slice(response.body()).map_err(|error| invalid(error.to_string()))?;
        let urls = document.urls(url.scheme_str().unwrap_or_default()).map_err(invalid)?;
        if !request.task.is_encrypted() && urls.small.scheme_str() == Some("https") {
            return Err(refused("the server has no URLs without TLS"));
        }

        if request.task.draft == Draft::V00 && urls.small.scheme_str() == Some("http") {
            return Err(refused("the server has no URLs with TLS, which draft 00 needs"));
        }

        let endpoint = document.test_endpoint.as_deref().filter(|endpoint| !endpoint.is_empty());
        let is_elsewhere = endpoint.is_some()
            || (urls.small.scheme(), urls.small.authority()) != (url.scheme(), url.authority());
        let dialer = if is_elsewhere {
            connect(request, &urls.small, endpoint).await?.0
        } else {
            dialer.clone()
        };
        Ok(Self {
            name: Some(endpoint.unwrap_or(host_of(&urls.small)).to_owned())
                .filter(|name| name.parse::<IpAddr>().is_err()),
            accepted: (!request.task.insecure)
                .then(|| Mutex::new(connection.chain.iter().take(1).cloned().collect())),
            authenticated: has_key
                || (is_valid && !connection.chain.is_empty() && dialer.tls.is_some()),
            admission: admitted.map(|(terms, congestion)| Admission {
                terms,
                congestion,
                connection,
            }),
            dialer,
            urls,
        })
    }
}

/// Asks for the configuration. Returns the answer, a peer's terms and congestion control, and
/// whether it proved its key.
async fn request_admission(
    request: Request<'_>,
    connection: &Connection,
    url: &Uri,
) -> Result<(Response<Vec<u8>>, Option<(Terms, String)>, bool), Failure> {
    let task = request.task;
    let refused = |what: &str| Failure::with(connection.address, Reason::PeerRefused, what);
    let busy = || Failure::with(connection.address, Reason::PeerBusy, "the server has no room");
    let certificate = connection.chain.first().map(|leaf| Fingerprint::of(leaf));
    let mut admission_request = AdmissionRequest {
        nonce: Secret::generate(),
        proof: None,
        demand: Demand {
            direction: Some(task.direction),
            bps: task.max_rate.map(BitRate::bps),
            flows: 1,
        },
        congestion: task.congestion.clone().filter(|_| task.direction != Direction::Up),
    };
    let mut proving = None;
    loop {
        let response = connection
            .exchange(get(url).header(extension::HEADER, extension::encode(&admission_request)))
            .await?;
        log::debug!(
            "{} answered the configuration request with HTTP {}",
            connection.address,
            response.status().as_u16()
        );
        let (admitted, proof) = match extension::decode(response.headers()) {
            Some(Answer::Challenge(nonce)) if proving.is_none() => {
                let key = request
                    .key
                    .get()
                    .ok_or_else(|| refused("the peer needs a key; give it with --key-file"))?;
                let nonces = Nonces([admission_request.nonce.clone(), nonce]);
                admission_request.proof =
                    Some((key.id, nonces.prove(&claim("client", certificate.as_ref()), key)));
                proving = Some((nonces, key));
                continue;
            }
            Some(Answer::Refused(why)) => return Err(refused(&why)),
            Some(Answer::Admitted { proof, terms, congestion }) => {
                (Some((terms, congestion)), proof)
            }
            _ if matches!(
                response.status(),
                StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS
            ) =>
            {
                return Err(busy());
            }
            _ => (None, None),
        };
        let is_authentic = |(nonces, key): &(Nonces, &PeerKey)| {
            nonces.verifies(
                &claim("peer", certificate.as_ref()),
                key,
                proof.as_deref().unwrap_or_default(),
            )
        };
        return match proving.as_ref().map(is_authentic) {
            Some(false) => Err(refused("the peer did not prove that it holds the key")),
            None if request.key.is_required() => {
                Err(refused("the server has no keys; leave out --key-file"))
            }
            has_key => Ok((response, admitted, has_key.is_some())),
        };
    }
}

/// Connects to the first address that answers: of `endpoint`, or else of the URL's host.
async fn connect(
    request: Request<'_>,
    url: &Uri,
    endpoint: Option<&str>,
) -> Result<(Dialer, Connection), Failure> {
    let is_encrypted = url.scheme_str() == Some("https");
    let not_a_host =
        |name: &str| Failure::new(Reason::PeerUnreachable, format!("{name:?} is not a host"));
    let server_name =
        ServerName::try_from(host_of(url).to_owned()).map_err(|_| not_a_host(host_of(url)))?;
    let name = endpoint.unwrap_or(host_of(url));
    let host = name.parse().map_err(|_| not_a_host(name))?;
    let port = url.port_u16().unwrap_or(if is_encrypted { 443 } else { 80 });

    let mut worst = None;
    for address in addresses_of(&host, port, request.task.ip, &SystemNetwork::default())? {
        let congestion =
            request.task.congestion.clone().filter(|_| request.task.direction != Direction::Down);
        let dialer = Dialer {
            address,
            tls: is_encrypted.then(|| (trust::connector(), server_name.clone())),
            congestion,
        };
        log::debug!("connecting to {address} for HTTP/2, TLS: {is_encrypted}");
        match timeout(TIMEOUT, dialer.dial()).await.unwrap_or_else(|_| Err(timed_out(address))) {
            Ok(connection) => return Ok((dialer, connection)),
            Err(failure) => {
                failure.log_attempt();
                worst = Some(failure.or_more_informative(worst));
            }
        }
    }
    Err(worst.expect("a host that resolves has an address"))
}

fn verify(dialer: &Dialer, connection: &Connection) -> Result<(), Failure> {
    let Some((_, name)) = &dialer.tls else { return Ok(()) };
    trust::verify(&connection.chain, name).map_err(|error| {
        let what = format!(
            "its certificate is not trusted ({error}); use a key that it has, or --insecure"
        );
        Failure::with(dialer.address, Reason::PeerRefused, &what)
    })
}

fn host_of(url: &Uri) -> &str {
    url.host().unwrap_or_default().trim_matches(['[', ']'])
}

fn timed_out(address: SocketAddr) -> Failure {
    Failure::with(address, Reason::PeerUnreachable, "it did not answer")
}
