//! The receiving end. The sender's counters make the result, so this only throws data away.

use std::io;
use std::net::TcpStream;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv};

use super::transfer::{IDLE_TIMEOUT, MAX_LAG};
use super::watch::Watch;
use super::{EndLog, Transfer};
use crate::Stop;
use crate::pauses::TICK;
use crate::udp::sys;

/// The kernel discards the data without copying it, so these pages are never touched.
const BUFFER_BYTES: usize = 1 << 20;

pub(super) fn receive(
    transfer: &Transfer,
    mut streams: Vec<TcpStream>,
    watch: &mut Watch,
) -> io::Result<EndLog> {
    let mut buffer = vec![0; BUFFER_BYTES];
    let began = Instant::now();
    let mut poll_fds = Vec::new();
    let mut bytes = 0;
    let mut last_received = began;
    // A sender that keeps to the agreed rate stays below this.
    let max_bytes_per_second = 1.05 * transfer.bps as f64 * f64::from(transfer.connections) / 8.0;
    while !streams.is_empty()
        && last_received.elapsed() < IDLE_TIMEOUT
        && began.elapsed() < transfer.longest + Duration::from_secs(1)
    {
        Stop::check()?;
        watch.tick(bytes, streams.iter());
        if bytes as f64
            > max_bytes_per_second * (began.elapsed() + MAX_LAG).as_secs_f64() + BUFFER_BYTES as f64
        {
            std::thread::sleep(MAX_LAG / 10);
            continue;
        }
        poll_fds.clear();
        poll_fds.extend(streams.iter().map(|stream| libc::pollfd {
            fd: stream.as_raw_fd(),
            events: libc::POLLIN,
            revents: 0,
        }));
        sys::poll(&mut poll_fds, Some(TICK))?;
        for index in (0..poll_fds.len()).rev().filter(|index| poll_fds[*index].revents != 0) {
            match recv(poll_fds[index].fd, &mut buffer, MsgFlags::MSG_TRUNC) {
                Ok(0) | Err(Errno::ECONNRESET) => drop(streams.swap_remove(index)),
                Ok(length) => {
                    transfer.clamp_window(&streams[index])?;
                    last_received = Instant::now();
                    bytes += length as u64;
                }
                Err(Errno::EAGAIN | Errno::EINTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
    // The loop may end as soon as a pause does.
    watch.note_running();
    Ok(EndLog { bytes, timed_out: !streams.is_empty(), ..EndLog::default() })
}
