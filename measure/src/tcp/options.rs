//! Congestion control and socket buffers, as far as the kernel allows them.

use std::io;
use std::os::fd::AsFd;

use nix::sys::socket::{setsockopt, sockopt};
use socket2::{Domain, SockRef, Socket, Type};

/// Sets a congestion control, or with `None` a loss-based one, and returns its name. Reno is
/// the one that every kernel allows every user.
pub(crate) fn set_congestion(socket: &impl AsFd, wanted: Option<&str>) -> io::Result<String> {
    let set = |name: &str| {
        SockRef::from(socket).set_tcp_congestion(name.as_bytes()).map(|()| name.to_owned())
    };
    match wanted {
        None => set("cubic").or_else(|_| set("reno")),
        Some(name) => set(name).map_err(|_| {
            let what = format!("the congestion control \"{name}\" is not in net.ipv4.tcp_allowed_congestion_control");
            io::Error::new(io::ErrorKind::Unsupported, what)
        }),
    }
}

/// Gives a socket a send or a receive buffer for a window, and returns the window that it
/// can hold if that is less.
///
/// The kernel doubles the requested size, for its own overhead. Setting a size turns autotuning
/// off, so if an unprivileged process would get less than autotuning can reach, the size is left
/// unset.
pub(super) fn size_buffer(
    socket: &Socket,
    sends: bool,
    window_bytes: u32,
) -> io::Result<Option<u32>> {
    let wanted = window_bytes as usize * 3 / 2;
    let request_size = |socket: &Socket| {
        if sends {
            setsockopt(socket, sockopt::SndBufForce, &wanted)
                .or_else(|_| socket.set_send_buffer_size(wanted))?;
            socket.send_buffer_size()
        } else {
            setsockopt(socket, sockopt::RcvBufForce, &wanted)
                .or_else(|_| socket.set_recv_buffer_size(wanted))?;
            socket.recv_buffer_size()
        }
    };
    let granted = request_size(&Socket::new(Domain::IPV4, Type::STREAM, None)?)?;
    let limits = std::fs::read_to_string(format!(
        "/proc/sys/net/ipv4/tcp_{}mem",
        if sends { 'w' } else { 'r' }
    ));
    let tuned =
        limits.ok().and_then(|limits| limits.split_whitespace().nth(2)?.parse().ok()).unwrap_or(0);
    let size = if granted >= (2 * wanted).min(tuned) { request_size(socket)? } else { tuned };
    Ok(u32::try_from(size / 2).ok().filter(|held| *held < window_bytes))
}
