//! A server's well-known port. It replies from the address that each request was sent to.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};

use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt,
    sockopt,
};
use socket2::{Domain, Type};

use super::Time;

/// A socket for requests, of one address family. It never blocks.
#[derive(Debug)]
pub struct Listener {
    udp: UdpSocket,
}

/// Where a request came from, and which of this host's addresses it was sent to.
#[derive(Debug, Clone, Copy)]
pub struct Arrival {
    /// The length of the request.
    pub length: usize,
    /// Its source.
    pub from: SocketAddr,
    /// Its destination, with port 0.
    pub local: SocketAddr,
    /// When it reached the host, by the system's clock.
    pub at: Time,
    /// Its TTL or hop limit on arrival.
    pub hop_limit: u8,
}

impl Listener {
    /// Listens on `address`.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
            setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
            setsockopt(&socket, sockopt::Ipv6RecvHopLimit, &true)?;
        } else {
            setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
            setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
        }
        // Without it, a request is timed as it is read.
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true).ok();
        socket.set_nonblocking(true)?;
        socket.bind(&address.into())?;
        Ok(Self { udp: socket.into() })
    }

    /// The address that it is bound to.
    pub fn local_address(&self) -> io::Result<SocketAddr> {
        self.udp.local_addr()
    }

    /// Reads one request into `buffer`. One that was sent to a broadcast or multicast address is an
    /// error, since every server there would answer it (RFC 9946 section 6).
    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<Arrival> {
        // On 32-bit machines, musl adds a wider copy of the time.
        let mut control =
            nix::cmsg_space!(libc::in6_pktinfo, libc::timespec, libc::c_int, [i64; 2]);
        let mut parts = [IoSliceMut::new(buffer)];
        let message = recvmsg::<SockaddrStorage>(
            self.as_raw_fd(),
            &mut parts,
            Some(&mut control),
            MsgFlags::empty(),
        )?;
        let from = message.address.and_then(|address| {
            let ipv4 = address.as_sockaddr_in().map(|address| SocketAddr::from(*address));
            ipv4.or_else(|| address.as_sockaddr_in6().map(|address| SocketAddr::from(*address)))
        });
        let mut local = None;
        let mut at = None;
        let mut hop_limit = 0;
        for item in message.cmsgs()? {
            match item {
                ControlMessageOwned::Ipv4PacketInfo(info)
                    if info.ipi_addr.s_addr == info.ipi_spec_dst.s_addr =>
                {
                    local =
                        Some((Ipv4Addr::from(info.ipi_spec_dst.s_addr.to_ne_bytes()), 0).into());
                }
                ControlMessageOwned::Ipv6PacketInfo(info)
                    if !Ipv6Addr::from(info.ipi6_addr.s6_addr).is_multicast() =>
                {
                    let ip = info.ipi6_addr.s6_addr.into();
                    let scope = info.ipi6_ifindex as _;
                    local = Some(SocketAddrV6::new(ip, 0, 0, scope).into());
                }
                ControlMessageOwned::ScmTimestampns(time) => {
                    at = Some(Time::from_unix(time.into()))
                }
                ControlMessageOwned::Ipv4Ttl(left) | ControlMessageOwned::Ipv6HopLimit(left) => {
                    hop_limit = left as u8;
                }
                _ => {}
            }
        }
        let (from, local) = from.zip(local).ok_or(io::ErrorKind::InvalidData)?;
        Ok(Arrival {
            length: message.bytes,
            from,
            local,
            at: at.unwrap_or_else(Time::wall),
            hop_limit,
        })
    }

    /// Answers a request.
    pub fn reply(&self, request: &Arrival, payload: &[u8]) -> io::Result<()> {
        let to = SockaddrStorage::from(request.from);
        let send = |source: ControlMessage<'_>| {
            sendmsg(
                self.as_raw_fd(),
                &[IoSlice::new(payload)],
                &[source],
                MsgFlags::empty(),
                Some(&to),
            )
        };
        match request.local.ip() {
            IpAddr::V4(local) => {
                let source = libc::in_addr { s_addr: u32::from_ne_bytes(local.octets()) };
                send(ControlMessage::Ipv4PacketInfo(&libc::in_pktinfo {
                    ipi_ifindex: 0,
                    ipi_spec_dst: source,
                    ipi_addr: source,
                }))?
            }
            IpAddr::V6(local) => {
                let source = libc::in6_addr { s6_addr: local.octets() };
                send(ControlMessage::Ipv6PacketInfo(&libc::in6_pktinfo {
                    ipi6_addr: source,
                    ipi6_ifindex: 0,
                }))?
            }
        };
        Ok(())
    }
}

impl AsRawFd for Listener {
    fn as_raw_fd(&self) -> RawFd {
        self.udp.as_raw_fd()
    }
}
