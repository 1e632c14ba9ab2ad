//! `recvmmsg` and `sendmmsg` on buffers that are reused. The engine's only `unsafe` is here.

use std::io;
use std::mem::{size_of, zeroed};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV6};
use std::os::fd::{AsRawFd, BorrowedFd};
use std::time::Duration;

use super::Time;

/// Messages read by one call.
pub(super) const RECEIVE_BATCH: usize = 32;

/// With receive offload, one message holds many datagrams. Pages never written cost no memory.
const MESSAGE_BYTES: usize = 65_536;

/// The most datagrams that every kernel with segmentation offload takes at once.
pub(crate) const SEND_BATCH: usize = 64;

/// Room for a timestamp, a traffic class, a segment size and a drop count, suitably aligned.
type Control = [u64; 16];

/// One message, with what the kernel said about it.
pub(super) struct Message<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) from: Option<SocketAddr>,
    /// By the system's clock.
    pub(super) arrived: Option<Time>,
    pub(super) traffic_class: u8,
    /// The size of the datagrams that receive offload coalesced into `bytes`.
    pub(super) segment_size: Option<usize>,
    /// How many messages the socket has dropped since it was opened.
    pub(super) drops: Option<u32>,
}

pub(super) struct ReceiveBuffers {
    bytes: Vec<u8>,
}

impl ReceiveBuffers {
    pub(super) fn new() -> Self {
        Self { bytes: vec![0; RECEIVE_BATCH * MESSAGE_BYTES] }
    }

    /// Hands each waiting message to `each`, up to a batch, and returns how many there were.
    pub(super) fn receive(
        &mut self,
        socket: BorrowedFd<'_>,
        mut each: impl FnMut(Message<'_>),
    ) -> io::Result<usize> {
        // SAFETY: these are C structures of integers and pointers, for which zero is valid.
        let (mut headers, mut vectors, mut names): (
            [libc::mmsghdr; RECEIVE_BATCH],
            [libc::iovec; RECEIVE_BATCH],
            [libc::sockaddr_in6; RECEIVE_BATCH],
        ) = unsafe { zeroed() };
        let mut controls = [Control::default(); RECEIVE_BATCH];

        let parts = vectors.iter_mut().zip(&mut names).zip(&mut controls);
        let slots = headers.iter_mut().zip(self.bytes.chunks_mut(MESSAGE_BYTES));
        for ((header, bytes), ((vector, name), control)) in slots.zip(parts) {
            *vector = libc::iovec { iov_base: bytes.as_mut_ptr().cast(), iov_len: bytes.len() };
            let header = &mut header.msg_hdr;
            header.msg_iov = vector;
            header.msg_iovlen = 1;
            header.msg_name = std::ptr::from_mut(name).cast();
            header.msg_namelen = size_of::<libc::sockaddr_in6>() as _;
            header.msg_control = control.as_mut_ptr().cast();
            header.msg_controllen = size_of::<Control>() as _;
        }

        // SAFETY: every header points to buffers of the stated lengths that outlive the call.
        let count = unsafe {
            libc::recvmmsg(
                socket.as_raw_fd(),
                headers.as_mut_ptr(),
                RECEIVE_BATCH as _,
                0,
                std::ptr::null_mut(),
            )
        };
        let count = usize::try_from(count).map_err(|_| io::Error::last_os_error())?;

        for ((header, bytes), name) in
            headers.iter().zip(self.bytes.chunks(MESSAGE_BYTES)).zip(&names).take(count)
        {
            let bytes = &bytes[..header.msg_len as usize];
            let mut message = Message {
                bytes,
                from: address(name),
                arrived: None,
                traffic_class: 0,
                segment_size: None,
                drops: None,
            };
            // SAFETY: the kernel has just filled this header, and `controls` is still alive.
            unsafe { read_control(&header.msg_hdr, &mut message) };
            each(message);
        }
        Ok(count)
    }
}

/// # Safety
///
/// `header` must be as the kernel left it, with its control buffer still alive.
unsafe fn read_control(header: &libc::msghdr, message: &mut Message<'_>) {
    // SAFETY: the macros keep within the control buffer, and the kernel's interface fixes the
    // type of the data for each level and kind.
    unsafe {
        let mut next = libc::CMSG_FIRSTHDR(header);
        while let Some(item) = next.as_ref() {
            let data = libc::CMSG_DATA(next);
            let integer = || data.cast::<libc::c_int>().read_unaligned();
            match (item.cmsg_level, item.cmsg_type) {
                (libc::SOL_SOCKET, libc::SCM_TIMESTAMPNS) => {
                    let stamp = data.cast::<libc::timespec>().read_unaligned();
                    message.arrived = Some(Time::from_unix(Duration::new(
                        stamp.tv_sec as u64,
                        stamp.tv_nsec as u32,
                    )));
                }
                (libc::SOL_SOCKET, libc::SO_RXQ_OVFL) => message.drops = Some(integer() as u32),
                (libc::IPPROTO_IP, libc::IP_TOS) => message.traffic_class = data.read(),
                (libc::IPPROTO_IPV6, libc::IPV6_TCLASS) => message.traffic_class = integer() as u8,
                (libc::SOL_UDP, libc::UDP_GRO) => message.segment_size = Some(integer() as usize),
                _ => {}
            }
            next = libc::CMSG_NXTHDR(header, next);
        }
    }
}

fn address(name: &libc::sockaddr_in6) -> Option<SocketAddr> {
    let port = u16::from_be(name.sin6_port);
    match libc::c_int::from(name.sin6_family) {
        // An IPv4 address lies where the IPv6 form has its flow information.
        libc::AF_INET => Some((Ipv4Addr::from(name.sin6_flowinfo.to_ne_bytes()), port).into()),
        libc::AF_INET6 => Some(
            SocketAddrV6::new(name.sin6_addr.s6_addr.into(), port, 0, name.sin6_scope_id).into(),
        ),
        _ => None,
    }
}

/// Sends `bytes` on a connected socket as datagrams of `size`, which the kernel or the network
/// card cuts apart. All of them go, or none.
pub(super) fn send_offloaded(socket: BorrowedFd<'_>, bytes: &[u8], size: u16) -> io::Result<()> {
    let mut vector =
        libc::iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() };
    let mut control = Control::default();
    // SAFETY: zero is a valid `msghdr`; `control` is aligned and has room for the one item; the
    // buffers outlive the call, and the kernel only reads them.
    let sent = unsafe {
        let mut header: libc::msghdr = zeroed();
        header.msg_iov = &raw mut vector;
        header.msg_iovlen = 1;
        header.msg_control = control.as_mut_ptr().cast();
        header.msg_controllen = libc::CMSG_SPACE(size_of::<u16>() as _) as _;
        let item = libc::CMSG_FIRSTHDR(&raw const header);
        (*item).cmsg_level = libc::SOL_UDP;
        (*item).cmsg_type = libc::UDP_SEGMENT;
        (*item).cmsg_len = libc::CMSG_LEN(size_of::<u16>() as _) as _;
        libc::CMSG_DATA(item).cast::<u16>().write_unaligned(size);
        libc::sendmsg(socket.as_raw_fd(), &raw const header, 0)
    };
    if sent < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Sends `bytes` on a connected socket as datagrams of `size`, and returns how many went.
pub(super) fn send_each(socket: BorrowedFd<'_>, bytes: &[u8], size: usize) -> io::Result<usize> {
    // SAFETY: these are C structures of integers and pointers, for which zero is valid.
    let (mut headers, mut vectors): ([libc::mmsghdr; SEND_BATCH], [libc::iovec; SEND_BATCH]) =
        unsafe { zeroed() };
    let mut count = 0;
    for ((header, vector), payload) in headers.iter_mut().zip(&mut vectors).zip(bytes.chunks(size))
    {
        *vector =
            libc::iovec { iov_base: payload.as_ptr().cast_mut().cast(), iov_len: payload.len() };
        header.msg_hdr.msg_iov = vector;
        header.msg_hdr.msg_iovlen = 1;
        count += 1;
    }
    // SAFETY: the first `count` headers point to buffers that outlive the call and are only read.
    let sent = unsafe { libc::sendmmsg(socket.as_raw_fd(), headers.as_mut_ptr(), count, 0) };
    usize::try_from(sent).map_err(|_| io::Error::last_os_error())
}

/// Sets an integer option for which neither `socket2` nor `nix` has a name.
pub(crate) fn set_option(
    socket: BorrowedFd<'_>,
    level: libc::c_int,
    name: libc::c_int,
    value: libc::c_int,
) -> io::Result<()> {
    let length = size_of::<libc::c_int>() as _;
    // SAFETY: the pointer and the length describe `value`.
    let status = unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, name, (&raw const value).cast(), length)
    };
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// Reads an integer option.
pub(super) fn option(
    socket: BorrowedFd<'_>,
    level: libc::c_int,
    name: libc::c_int,
) -> io::Result<libc::c_int> {
    let mut value = [0; size_of::<libc::c_int>()];
    read_option(socket, level, name, &mut value)?;
    Ok(libc::c_int::from_ne_bytes(value))
}

/// Reads an option into `value`, and returns how many bytes the kernel had for it.
pub(crate) fn read_option(
    socket: BorrowedFd<'_>,
    level: libc::c_int,
    name: libc::c_int,
    value: &mut [u8],
) -> io::Result<usize> {
    let mut length = value.len() as libc::socklen_t;
    // SAFETY: the pointer and the length describe `value`.
    let status = unsafe {
        libc::getsockopt(
            socket.as_raw_fd(),
            level,
            name,
            value.as_mut_ptr().cast(),
            &raw mut length,
        )
    };
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(length as usize) }
}

/// Waits for an event on `poll_fds`, or for the timeout. A signal ends the wait like a timeout.
pub(crate) fn poll(poll_fds: &mut [libc::pollfd], timeout: Option<Duration>) -> io::Result<()> {
    let timeout = timeout.map(nix::sys::time::TimeSpec::from_duration);
    let timeout =
        timeout.as_ref().map_or(std::ptr::null(), |timeout| std::ptr::from_ref(timeout.as_ref()));
    // SAFETY: the pointer and the length describe `poll_fds`, and the timeout is null or alive.
    let status = unsafe {
        libc::ppoll(poll_fds.as_mut_ptr(), poll_fds.len() as _, timeout, std::ptr::null())
    };
    match (status < 0).then(io::Error::last_os_error) {
        Some(error) if error.kind() != io::ErrorKind::Interrupted => Err(error),
        _ => Ok(()),
    }
}
