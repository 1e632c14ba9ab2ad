//! Opening the peer's well-known ports: its own, which has one number for UDP and for TCP, and
//! STAMP's.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};

use anyhow::{Context, Result};
use linegauge_measure::PORT;
use linegauge_measure::latency::STAMP_PORT;
use linegauge_measure::udp::Listener;
use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;

/// A port that the kernel finds free for UDP may be taken for TCP.
const BIND_ATTEMPTS: usize = 20;

pub(crate) fn bind(addresses: &[SocketAddr]) -> Result<Vec<(Listener, TcpListener)>> {
    let bind = |address| bind_both(address).with_context(|| format!("cannot listen on {address}"));
    let mut listeners = Vec::new();
    for &address in addresses {
        let both_families = address.is_ipv6() && address.ip().is_unspecified();
        let ipv4 = SocketAddr::from((Ipv4Addr::UNSPECIFIED, address.port()));
        if !both_families || addresses.contains(&ipv4) {
            listeners.push(bind(address)?);
            continue;
        }
        let ipv4 = bind(ipv4)?;
        match bind(SocketAddr::new(address.ip(), ipv4.0.local_address()?.port())) {
            Ok(ipv6) => listeners.push(ipv6),
            Err(error) => tracing::warn!(error = %format_args!("{error:#}"), "serving IPv4 only"),
        }
        listeners.push(ipv4);
    }
    Ok(listeners)
}

/// Opens STAMP's port beside each control port that has the default number (RFC 8762 section 4.1).
/// That needs a privilege, and the peer works without it.
pub(crate) fn bind_stamp(control: &[SocketAddr]) -> Vec<Listener> {
    let mut listeners = Vec::new();
    for mut address in control.iter().copied().filter(|address| address.port() == PORT) {
        address.set_port(STAMP_PORT);
        if control.contains(&address) {
            continue;
        }
        match Listener::bind(address) {
            Ok(listener) => {
                tracing::info!("reflecting STAMP probes at {address}");
                listeners.push(listener);
            }
            Err(error) => tracing::info!(
                %address,
                %error,
                "not reflecting at STAMP's port, which must be free and needs CAP_NET_BIND_SERVICE; agents use port {PORT}"
            ),
        }
    }
    listeners
}

fn bind_both(address: SocketAddr) -> io::Result<(Listener, TcpListener)> {
    let attempt = || {
        let udp = Listener::bind(address)?;
        let tcp = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
        if address.is_ipv6() {
            tcp.set_only_v6(true)?;
        }
        // A connection that begins with the system's congestion control may keep its pacing.
        tcp.set_tcp_congestion(b"reno")?;
        tcp.set_reuse_address(true)?;
        tcp.set_nonblocking(true)?;
        tcp.bind(&udp.local_address()?.into())?;
        tcp.listen(1024)?;
        Ok((udp, TcpListener::from_std(tcp.into())?))
    };
    let retries = if address.port() == 0 { BIND_ATTEMPTS } else { 0 };
    (0..retries).fold(attempt(), |bound, _| bound.or_else(|_| attempt()))
}
