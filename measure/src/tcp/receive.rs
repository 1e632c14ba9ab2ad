//! The receiving end. The sender's counters make the result, so this only throws data away.

use std::io;
use std::net::TcpStream;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv};

use super::Transfer;
use super::transfer::{MOST_DEBT, SILENCE_LIMIT};
use crate::Stop;
use crate::udp::sys;

/// The kernel discards the data without copying it, so these pages are never touched.
const BUFFER_BYTES: usize = 1 << 20;

/// Returns the bytes received.
pub(super) fn receive(transfer: &Transfer, mut streams: Vec<TcpStream>) -> io::Result<u64> {
    let mut buffer = vec![0; BUFFER_BYTES];
    let began = Instant::now();
    let mut watched = Vec::new();
    let mut bytes = 0;
    let mut heard = began;
    // A sender that keeps to its order stays within this.
    let most_bytes_a_second = 1.05 * transfer.bps as f64 * f64::from(transfer.connections) / 8.0;
    while !streams.is_empty()
        && heard.elapsed() < SILENCE_LIMIT
        && began.elapsed() < transfer.longest + Duration::from_secs(1)
    {
        Stop::check()?;
        if bytes as f64
            > most_bytes_a_second * (began.elapsed() + MOST_DEBT).as_secs_f64()
                + BUFFER_BYTES as f64
        {
            std::thread::sleep(MOST_DEBT / 10);
            continue;
        }
        watched.clear();
        watched.extend(streams.iter().map(|stream| libc::pollfd {
            fd: stream.as_raw_fd(),
            events: libc::POLLIN,
            revents: 0,
        }));
        sys::poll(&mut watched, Some(Duration::from_secs(1)))?;
        for index in (0..watched.len()).rev().filter(|index| watched[*index].revents != 0) {
            match recv(watched[index].fd, &mut buffer, MsgFlags::MSG_TRUNC) {
                Ok(0) | Err(Errno::ECONNRESET) => drop(streams.swap_remove(index)),
                Ok(length) => {
                    transfer.clamp_window(&streams[index])?;
                    heard = Instant::now();
                    bytes = bytes + length as u64;
                }
                Err(Errno::EAGAIN | Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
    Ok(bytes)
}
