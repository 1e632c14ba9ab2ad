//! The agent's sockets: kept on the line, counted, and with names resolved by its own [`Resolver`].

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use linegauge_measure::egress::{Egress, Meter};
use linegauge_measure::{Failure, PORT};
use linegauge_schemas::methods::IpVersion;
use linegauge_schemas::record::Reason;
use socket2::{SockRef, Socket};
use tokio::net::TcpSocket;

use super::resolver::Resolver;
use super::routes::{Kernel, bind};
use crate::gateway::{Addresses, Attempt, ConnectOutcome};
use crate::observations::Observations;
use crate::wan::Wan;
use crate::wan::routing::Reach;

/// The timeout of a reachability check. It allows for two retransmitted SYNs.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

/// What all of an agent's sockets share.
#[derive(Debug, Clone)]
pub(crate) struct Network {
    pub(super) resolver: Resolver,
    pub(super) meter: Meter,
}

impl Network {
    pub(crate) fn new(known: Addresses) -> Self {
        Self { resolver: Resolver::new(known), meter: Meter::default() }
    }

    /// The policy for one test.
    pub(crate) fn egress(&self, wan: Wan, observations: Arc<Observations>) -> Arc<dyn Egress> {
        Arc::new(TestEgress { network: self.clone(), wan, observations })
    }

    pub(super) async fn try_connect(&self, attempt: Attempt<'_>) -> ConnectOutcome {
        let Attempt { host, family, wan, may_be_on_link } = attempt;
        let (name, port) = host.or_port(PORT);
        let resolver = self.resolver.clone();
        let name = name.to_owned();
        let resolved = tokio::task::spawn_blocking(move || resolver.resolve(&name));
        let Ok(Ok(Ok(resolved))) = tokio::time::timeout(CONNECT_TIMEOUT, resolved).await else {
            return ConnectOutcome::Untried;
        };
        let Some(ip) = resolved.addresses.into_iter().find(|ip| IpVersion::of(*ip) == family)
        else {
            return ConnectOutcome::Untried;
        };
        let path = match wan.path_to(ip, &Kernel) {
            Ok(path) if path.reach == Reach::Remote => path,
            Ok(path) if path.reach == Reach::OnLink && may_be_on_link => path,
            Err(refusal) if *refusal.reason() == Reason::LineDown => {
                return ConnectOutcome::Unanswered;
            }
            _ => return ConnectOutcome::Untried,
        };
        let began = Instant::now();
        let connect = async {
            let socket = if ip.is_ipv6() { TcpSocket::new_v6() } else { TcpSocket::new_v4() }?;
            bind(&SockRef::from(&socket), &path.binding)?;
            socket.connect((ip, port).into()).await
        };
        match tokio::time::timeout(CONNECT_TIMEOUT, connect).await {
            Ok(Ok(stream)) => {
                drop(self.meter.follow(stream.as_fd(), (ip, port).into()));
                ConnectOutcome::Answered { after: began.elapsed() }
            }
            Ok(Err(error)) if error.kind() == ErrorKind::ConnectionRefused => {
                ConnectOutcome::Answered { after: began.elapsed() }
            }
            _ => ConnectOutcome::Unanswered,
        }
    }
}

/// Calls to the controller take any route, so that records arrive by a backup too.
impl linegauge_client::Network for Network {
    fn resolve(&self, name: &str) -> io::Result<Vec<IpAddr>> {
        Ok(self.resolver.resolve(name)?.addresses)
    }

    fn connected(&self, stream: BorrowedFd<'_>, remote: SocketAddr) -> Box<dyn Send> {
        // On a kernel that cannot count it, an idle connection would keep the meter blind.
        let is_counted = !remote.ip().is_loopback() && linegauge_measure::tcp::can_send();
        Box::new(is_counted.then(|| self.meter.follow(stream, remote)))
    }
}

struct TestEgress {
    network: Network,
    wan: Wan,
    observations: Arc<Observations>,
}

impl Egress for TestEgress {
    fn resolve(&self, name: &str) -> io::Result<Vec<IpAddr>> {
        let resolved = self.network.resolver.resolve(name)?;
        if resolved.is_stale {
            self.observations.lock().stale_name = Some(name.to_owned());
        }
        Ok(resolved.addresses)
    }

    fn bind(&self, socket: &Socket, remote: IpAddr) -> Result<Option<Meter>, Failure> {
        // A responsiveness test opens a hundred connections a second, all by one path.
        let known = self.observations.path_to(remote).filter(|path| {
            socket.r#type().is_ok_and(|kind| kind == socket2::Type::STREAM)
                && bind(socket, &path.binding).is_ok()
        });
        let path = match known {
            Some(path) => path,
            None => {
                let path = self.wan.path_to(remote, &Kernel)?;
                bind(socket, &path.binding).map_err(|error| {
                    Failure::new(
                        Reason::OtherRoute,
                        format!("cannot bind to {}: {error}", path.interface),
                    )
                })?;
                path
            }
        };
        let meter = (!path.is_local()).then(|| self.network.meter.clone());
        self.observations.note_path(path);
        Ok(meter)
    }

    fn answered(&self, remote: IpAddr) {
        self.observations.lock().answered = Some(remote);
    }
}
