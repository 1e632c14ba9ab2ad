//! Resolves a peer's hosts and tries their addresses in order. Also defines the key to present.

use std::net::SocketAddr;

use linegauge_schemas::methods::IpVersion;
use linegauge_schemas::record::Reason;
use linegauge_schemas::{Host, PeerKey};

use crate::Failure;
use crate::udp::Network;

/// How many of one host's addresses are tried.
const MAX_ADDRESSES: usize = 3;

/// What to present to a peer.
#[derive(Debug, Clone)]
pub enum Key {
    /// Nothing.
    None,
    /// This key, or nothing to a peer that has no keys.
    Offered(PeerKey),
    /// This key; a peer that cannot prove that it holds it is not used.
    Required(PeerKey),
}

impl Key {
    pub(crate) fn get(&self) -> Option<&PeerKey> {
        match self {
            Self::None => None,
            Self::Offered(key) | Self::Required(key) => Some(key),
        }
    }

    pub(crate) fn is_required(&self) -> bool {
        matches!(self, Self::Required(_))
    }
}

/// A host's addresses, in the order to try them.
pub(crate) fn addresses_of(
    host: &Host,
    default_port: u16,
    version: Option<IpVersion>,
    network: &impl Network,
) -> Result<Vec<SocketAddr>, Failure> {
    let unresolved = |detail: String| {
        log::debug!("{detail}");
        Failure::new(Reason::Dns, detail)
    };
    let (name, port) = host.or_port(default_port);
    let mut addresses = network
        .resolve(name, port)
        .map_err(|error| unresolved(format!("cannot resolve {name}: {error}")))?;
    addresses.retain(|address| {
        version.is_none_or(|version| address.is_ipv6() == (version == IpVersion::V6))
    });
    // If one IP version is broken, all its addresses fail, so the other version is tried second.
    if let Some(other) =
        addresses.iter().position(|address| address.is_ipv6() != addresses[0].is_ipv6())
    {
        addresses[1..=other].rotate_right(1);
    }
    addresses.truncate(MAX_ADDRESSES);
    if addresses.is_empty() {
        return Err(unresolved(format!("{name} has no address of the IP version asked for")));
    }
    for address in &addresses {
        log::debug!("{name} resolves to {address}");
    }
    Ok(addresses)
}

/// Returns the first success of `attempt` on the hosts' addresses, or the most informative failure.
pub(crate) fn first_reachable<T>(
    hosts: &[Host],
    version: Option<IpVersion>,
    network: &impl Network,
    mut attempt: impl FnMut(SocketAddr) -> Result<T, Failure>,
) -> Result<T, Failure> {
    let mut worst = None;
    for host in hosts {
        let addresses =
            addresses_of(host, crate::PORT, version, network).unwrap_or_else(|failure| {
                worst = Some(failure.or_more_informative(worst.take()));
                Vec::new()
            });
        for address in addresses {
            match attempt(address) {
                Ok(found) => return Ok(found),
                Err(failure) => {
                    failure.log_attempt();
                    worst = Some(failure.or_more_informative(worst));
                }
            }
        }
    }
    Err(worst.unwrap_or_else(|| Failure::new(Reason::PeerUnreachable, "no host was given".into())))
}
