//! Raw frames on an interface. The lab's only `unsafe` is here.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::time::Duration;

use anyhow::{Context, Result};
use linegauge_measure::udp::Time;
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};
use socket2::{Domain, Socket, Type};

use super::Namespace;

/// Frames wait here while the emulator is late. The kernel may grant less.
const BUFFER_BYTES: usize = 32 << 20;

const ETHTOOL_SET_TX_CHECKSUM: u32 = 0x17;

/// A packet socket that gets every frame arriving on one interface.
#[derive(Debug)]
pub(super) struct Tap {
    socket: Socket,
    control: Vec<u8>,
}

impl Tap {
    pub(super) fn open(interface: &str) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
        if setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES).is_err() {
            socket.set_recv_buffer_size(BUFFER_BYTES)?;
        }
        setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
            sll_ifindex: nix::net::if_::if_nametoindex(interface)? as i32,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        // SAFETY: the pointer and the length describe `address`.
        check(unsafe {
            libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as _)
        })?;
        Ok(Self { socket, control: nix::cmsg_space!(libc::timespec) })
    }

    /// Reads a frame, if one is waiting. Returns its length and when it arrived, by the
    /// system's clock, so that the emulator's own lateness does not change what the link does.
    pub(super) fn receive(&mut self, frame: &mut [u8]) -> Option<(usize, Time)> {
        let mut parts = [IoSliceMut::new(frame)];
        let message = recvmsg::<()>(
            self.socket.as_raw_fd(),
            &mut parts,
            Some(&mut self.control),
            MsgFlags::MSG_DONTWAIT,
        )
        .ok()?;
        let arrived = message.cmsgs().ok()?.find_map(|item| match item {
            ControlMessageOwned::ScmTimestampns(stamp) => {
                Some(Time::from_unix(Duration::from(stamp)))
            }
            _ => None,
        });
        Some((message.bytes, arrived.unwrap_or_else(Time::wall)))
    }

    pub(super) fn send(&self, frame: &[u8]) -> io::Result<usize> {
        self.socket.send(frame)
    }
}

impl AsFd for Tap {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// Gives a namespace an interface whose frames the emulator's own namespace sees as `side`.
pub(super) fn into(
    middle: &Namespace,
    side: &str,
    namespace: &Namespace,
    interface: &str,
) -> Result<Tap> {
    middle.ip(&format!(
        "link add {side} type veth peer name {interface} netns {}\nlink set {side} arp off up",
        namespace.path()
    ))?;
    namespace.inside(|| {
        disable_offloads(interface).context("cannot turn off an interface's offloads")
    })?;
    middle.inside(|| Tap::open(side).context("cannot open a packet socket"))
}

/// Makes an interface send single packets with finished checksums, as a wire would carry them.
/// Segmentation offload depends on checksum offload, so it goes too.
fn disable_offloads(interface: &str) -> io::Result<()> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    let mut setting = [ETHTOOL_SET_TX_CHECKSUM, 0];
    let mut ifr_name = [0; libc::IFNAMSIZ];
    for (slot, byte) in ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(interface.bytes()) {
        *slot = byte as libc::c_char;
    }
    let mut request = libc::ifreq {
        ifr_name,
        ifr_ifru: libc::__c_anonymous_ifr_ifru { ifru_data: setting.as_mut_ptr().cast() },
    };
    // SAFETY: the name ends in a zero, and `setting` has the layout of `ethtool_value` and
    // outlives the call.
    check(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) })
}

fn check(status: libc::c_int) -> io::Result<()> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
