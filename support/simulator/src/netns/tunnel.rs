//! A tunnel that needs no kernel module: a veth pair at each end, whose IP packets cross in UDP.

use std::net::{Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::sync::Arc;
use std::thread;

use anyhow::Result;
use nix::poll::{PollFd, PollFlags, poll};

use super::tap::{self, Tap};
use super::{Namespace, frame};

/// It leaves room for the headers of IPv6 and UDP.
const MTU: usize = 1452;

/// To the interface's own address, from no one, of IPv4.
const ETHERNET_HEADER: [u8; frame::HEADER_BYTES] = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 1, 0x08, 0x00];

/// Carries IPv4 over IPv6 until it is dropped.
#[derive(Debug)]
pub struct Tunnel {
    _alive: Arc<()>,
}

impl Tunnel {
    /// `far_address` is one of the far namespace's.
    pub(super) fn new(
        near: (&Namespace, &str),
        far: (&Namespace, &str),
        far_address: SocketAddr,
    ) -> Result<Self> {
        let far_socket = far.0.inside(|| Ok(UdpSocket::bind(far_address)?))?;
        let near_socket = near.0.inside(|| Ok(UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0))?))?;
        near_socket.connect(far_socket.local_addr()?)?;
        far_socket.connect(near_socket.local_addr()?)?;
        let alive = Arc::new(());
        for ((namespace, interface), socket) in [(near, near_socket), (far, far_socket)] {
            let middle = Namespace::new()?;
            let tap = tap::into(&middle, "side", namespace, interface)?;
            namespace.ip(&format!(
                "link set {interface} address 02:00:00:00:00:01 arp off mtu {MTU} up"
            ))?;
            socket.set_nonblocking(true)?;
            let alive = Arc::downgrade(&alive);
            thread::spawn(move || relay(tap, &socket, || alive.strong_count() > 0));
        }
        Ok(Self { _alive: alive })
    }
}

fn relay(mut tap: Tap, socket: &UdpSocket, is_wanted: impl Fn() -> bool) {
    let mut frame = [0; frame::HEADER_BYTES + MTU];
    while is_wanted() {
        let mut watched =
            [tap.as_fd(), socket.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        poll(&mut watched, 200u8).ok();
        while let Some((length, _)) = tap.receive(&mut frame) {
            if frame[12..14] == ETHERNET_HEADER[12..] {
                socket.send(&frame[frame::HEADER_BYTES..length]).ok();
            }
        }
        frame[..frame::HEADER_BYTES].copy_from_slice(&ETHERNET_HEADER);
        while let Ok(length) = socket.recv(&mut frame[frame::HEADER_BYTES..]) {
            tap.send(&frame[..frame::HEADER_BYTES + length]).ok();
        }
    }
}
