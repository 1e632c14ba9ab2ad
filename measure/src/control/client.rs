//! The client's end of a control connection.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use linegauge_schemas::Host;
use linegauge_schemas::methods::IpVersion;
use linegauge_schemas::record::Reason;
use serde::de::DeserializeOwned;
use socket2::Type;

use super::{Channel, Order, Rendezvous, Reply, Terms, handshake};
use crate::egress::{Metering, Policy};
use crate::hosts::first_reachable;
use crate::tcp::{self, Transfer};
use crate::udp::SystemNetwork;
use crate::{Demand, Failure, Key};

/// Long enough for two retransmissions of the SYN.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

/// A connection to a peer that has admitted this client.
#[derive(Debug)]
pub(crate) struct Session {
    channel: Channel,
    _metering: Option<Metering>,
    pub(crate) peer: SocketAddr,
    pub(crate) terms: Terms,
    pub(crate) authenticated: bool,
}

impl Session {
    pub(crate) fn open(
        hosts: &[Host],
        version: Option<IpVersion>,
        key: &Key,
        demand: Demand,
    ) -> Result<Self, Failure> {
        first_reachable(hosts, version, &SystemNetwork::default(), |peer| {
            Self::open_at(peer, key, demand)
        })
    }

    pub(crate) fn open_at(peer: SocketAddr, key: &Key, demand: Demand) -> Result<Self, Failure> {
        log::debug!("opening a control connection to {peer}");
        let (mut channel, _metering) =
            connect(peer).map_err(|error| Failure::of_socket(peer, &error))?;
        let (terms, authenticated) = handshake::request_admission(&mut channel, peer, key, demand)?;
        log::debug!(
            "admitted by {peer} for up to {} bit/s and {} s, authenticated: {authenticated}",
            terms.ceiling_bps,
            terms.longest.as_secs()
        );
        Ok(Self { channel, _metering, peer, terms, authenticated })
    }

    /// Sends an order. Returns the addresses for its traffic, and the token to present there.
    pub(crate) fn order(&mut self, order: &Order) -> Result<(Vec<SocketAddr>, u64), Failure> {
        self.channel.send(order).map_err(|error| self.broken(&error))?;
        let Rendezvous { ports, token } = self.reply(Reason::PeerRefused)?;
        let at = |port| {
            let mut address = self.peer;
            address.set_port(port);
            address
        };
        Ok((ports.into_iter().map(at).collect(), token))
    }

    /// The peer's report of the latest order.
    pub(crate) fn report<T: DeserializeOwned>(&mut self) -> Result<T, Failure> {
        self.reply(Reason::Interrupted)
    }

    /// Runs transfers at the same time.
    pub(crate) fn transfer(
        &mut self,
        transfers: Vec<Transfer>,
    ) -> Result<Vec<tcp::Report>, Failure> {
        let within = |transfer: Transfer| {
            let flows = transfer.connections;
            transfer
                .within(&self.terms, flows)
                .map_err(|why| Failure::with(self.peer, Reason::PeerRefused, &why))
        };
        let transfers: Vec<Transfer> =
            transfers.into_iter().map(within).collect::<Result<_, _>>()?;
        let (addresses, token) = self.order(&Order::Transfers(transfers.clone()))?;
        let ends = transfers.iter().zip(addresses).map(|(transfer, address)| {
            log::debug!(
                "TCP transfer starts with {address}: direction {}, connections {}, window {} bytes",
                transfer.direction,
                transfer.connections,
                transfer.window_bytes
            );
            transfer.connect(address, token).map_err(|error| match error.kind() {
                io::ErrorKind::Unsupported => Failure::new(Reason::Unsupported, error.to_string()),
                // The peer gives up on its test port too, and says so unless the line has died.
                io::ErrorKind::TimedOut | io::ErrorKind::WouldBlock
                    if let Err(error) = self.channel.receive::<Reply<()>>() =>
                {
                    self.broken(&error)
                }
                _ => {
                    let what = format!(
                        "cannot connect to the test port: {error}; does a firewall block it?"
                    );
                    Failure::with(address, Reason::PeerUnreachable, &what)
                }
            })
        });
        let ends = ends.collect::<Result<_, _>>()?;
        let local_side = tcp::run_together(ends).map_err(|error| self.broken(&error))?;
        let sent_bytes = local_side.iter().map(tcp::EndLog::load_bytes).sum();
        log::debug!("TCP transfers ended after {sent_bytes} bytes, waiting for the peer's report");
        let remote_side: Vec<_> =
            self.report().map_err(|failure| Failure { sent_bytes, ..failure })?;

        let count = transfers.len();
        let reports = transfers
            .into_iter()
            .zip(local_side)
            .zip(remote_side)
            .map(|((transfer, client), peer)| tcp::Report { transfer, client, peer });
        let reports: Vec<_> = reports
            .filter(|report| report.sender().load_bytes() > 0 && !report.sender().sent.is_empty())
            .collect();
        if reports.len() < count {
            return Err(self.broken(&io::Error::other("no data got through")));
        }
        Ok(reports)
    }

    pub(crate) fn broken(&self, error: &io::Error) -> Failure {
        Failure::with(self.peer, Reason::Interrupted, &format!("the test broke off: {error}"))
    }

    fn reply<T: DeserializeOwned>(&mut self, if_refused: Reason) -> Result<T, Failure> {
        let reply: Reply<T> = self.channel.receive().map_err(|error| self.broken(&error))?;
        reply.map_err(|why| Failure::with(self.peer, if_refused, &why))
    }
}

fn connect(peer: SocketAddr) -> io::Result<(Channel, Option<Metering>)> {
    let (socket, opened) = Policy::current().open(peer, Type::STREAM)?;
    socket.connect_timeout(&peer.into(), CONNECT_TIMEOUT)?;
    let metering = opened.connected(&socket)?;
    Ok((Channel::new(socket.into())?, metering))
}
