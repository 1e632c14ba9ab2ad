//! How a client's packets leave this host. Every socket that a client opens, and every name that it
//! resolves, goes through here, so that an agent can keep a test on its line and count its bytes.

mod meter;
mod tcp_counts;
mod traffic;

use std::cell::RefCell;
use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::os::fd::AsFd;
use std::sync::Arc;

use socket2::{Domain, SockRef, Socket, Type};

pub use meter::{Meter, Metering};
pub use traffic::Traffic;

use crate::Failure;

/// A host's policy for the tests that it runs.
pub trait Egress: Send + Sync {
    /// The addresses of a host.
    fn resolve(&self, name: &str) -> io::Result<Vec<IpAddr>>;

    /// Prepares a new socket for traffic to `remote`, or refuses that. Returns the meter that is to
    /// count the socket's traffic, if any.
    fn bind(&self, socket: &Socket, remote: IpAddr) -> Result<Option<Meter>, Failure>;

    /// Notes that a socket has had its first answer.
    fn answered(&self, remote: IpAddr);
}

thread_local! {
    static CURRENT: RefCell<Policy> = RefCell::default();
}

/// The [`Egress`] of a thread's tests. Like [`Stop`](crate::Stop) it is thread-local, so that the
/// methods need not pass it down. By default, the system resolves and routes.
#[derive(Clone, Default)]
pub struct Policy(Option<Arc<dyn Egress>>);

impl Policy {
    /// Applies `egress` to every test that the calling thread runs.
    pub fn govern_this_thread(egress: Arc<dyn Egress>) {
        CURRENT.set(Self(Some(egress)));
    }

    pub(crate) fn current() -> Self {
        CURRENT.with_borrow(Self::clone)
    }

    pub(crate) fn resolve(&self, name: &str) -> io::Result<Vec<IpAddr>> {
        self.0.as_ref().map_or_else(|| look_up(name), |egress| egress.resolve(name))
    }

    /// A socket for `remote`. A refusal is an error that [`Failure::of_socket`] unwraps again.
    pub(crate) fn open(&self, remote: SocketAddr, kind: Type) -> io::Result<(Socket, Opened)> {
        let socket = Socket::new(Domain::for_address(remote), kind, None)?;
        let opened = self.adopt(&socket, remote)?;
        Ok((socket, opened))
    }

    /// The same for a socket that has just been made.
    pub(crate) fn adopt(&self, socket: &impl AsFd, remote: SocketAddr) -> io::Result<Opened> {
        let bound = self.0.as_ref().map(|egress| egress.bind(&SockRef::from(socket), remote.ip()));
        let meter = bound.transpose().map_err(io::Error::other)?.flatten();
        Ok(Opened { policy: self.clone(), remote, meter })
    }
}

/// What the policy decided for one socket.
pub(crate) struct Opened {
    policy: Policy,
    pub(crate) remote: SocketAddr,
    pub(crate) meter: Option<Meter>,
}

impl Opened {
    pub(crate) fn answered(&self) {
        if let Some(egress) = &self.policy.0 {
            egress.answered(self.remote.ip());
        }
    }

    /// For a TCP socket that has connected. It is counted until the result is dropped.
    pub(crate) fn connected(self, stream: &impl AsFd) -> io::Result<Option<Metering>> {
        self.answered();
        self.meter.map(|meter| meter.follow(stream.as_fd(), self.remote)).transpose()
    }
}

impl std::fmt::Debug for Opened {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Opened").field("remote", &self.remote).finish_non_exhaustive()
    }
}

/// Asks the system's resolver. It blocks.
pub fn look_up(name: &str) -> io::Result<Vec<IpAddr>> {
    Ok((name, 0).to_socket_addrs()?.map(|address| address.ip().to_canonical()).collect())
}
