//! The sending end: it writes without copying, and reads its kernel's counters as it goes.

use std::fs::File;
use std::io::{self, Write};
use std::net::TcpStream;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use linegauge_schemas::methods::mbm::{Count, Verdict};
use nix::errno::Errno;
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::sendfile::sendfile;
use serde::{Deserialize, Serialize};
use socket2::SockRef;

use super::transfer::{IDLE_TIMEOUT, MAX_LAG};
use super::watch::Watch;
use super::{Info, Transfer};
use crate::Stop;
use crate::udp::sys;

/// How often the counters are read: while there is more to write, and then to time the end.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(10);
const CLOSING_SAMPLE_INTERVAL: Duration = Duration::from_millis(1);

/// A transfer passes a criterion only while it holds this share of its rate, counted from the end
/// of its start-up. After packet loss it catches up, as a video player would.
const MIN_RATE_SHARE: f64 = 0.99;
const START_UP: Duration = Duration::from_secs(1);
const START_UP_ROUND_TRIPS: u32 = 10;
const STREAMING_MAX_LAG: Duration = Duration::from_millis(500);

/// Random data, which repeats too far apart for a line to compress.
const PAYLOAD_BYTES: u64 = 1 << 20;

/// What a sender saw on one connection.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Sent {
    pub(crate) info: Info,
    /// The data acknowledged, and the time that took.
    pub(crate) bytes: u64,
    pub(crate) duration: Duration,
    /// The kernel's smoothed round trip, averaged over that time.
    pub(crate) mean_rtt: Duration,
    pub(crate) longest_rtt: Duration,
    /// The criterion's verdict, and the count that it was based on.
    pub(crate) decision: Option<(Verdict, Count)>,
}

impl Sent {
    /// The segments whose outcome is known, and how many of them were really lost or CE-marked.
    pub(crate) fn count(&self) -> Count {
        let lost = u64::from(self.info.retransmitted.saturating_sub(self.info.spurious));
        Count {
            packets: self.bytes / u64::from(self.info.segment_bytes.max(1)) + lost,
            marks: lost + u64::from(self.info.ce_marked),
        }
    }
}

pub(super) fn send(
    transfer: &Transfer,
    streams: Vec<TcpStream>,
    watch: &mut Watch,
) -> io::Result<Vec<Sent>> {
    let payload = payload()?;
    let senders = streams.into_iter().map(|stream| Sender::new(stream, transfer));
    let mut senders = senders.collect::<io::Result<Vec<_>>>()?;
    let began = Instant::now();
    let mut next_sample = Duration::ZERO;
    let mut poll_fds = Vec::new();
    loop {
        Stop::check()?;
        let elapsed = began.elapsed();
        let is_written = senders.iter().all(|sender| sender.written == transfer.max_bytes);
        if elapsed >= next_sample {
            senders.iter_mut().try_for_each(|sender| sender.observe(elapsed))?;
            watch.tick(
                senders.iter().map(|sender| sender.log.bytes).sum(),
                senders.iter().map(|sender| &sender.stream),
            );
            if elapsed >= transfer.longest
                || is_decided(&senders)
                || senders.iter().all(Sender::is_done)
            {
                return senders.into_iter().map(|sender| sender.close(elapsed)).collect();
            }
            if senders.iter().all(|sender| elapsed > sender.log.duration + IDLE_TIMEOUT) {
                return Err(io::Error::new(io::ErrorKind::TimedOut, "no data got through"));
            }
            next_sample =
                elapsed + if is_written { CLOSING_SAMPLE_INTERVAL } else { SAMPLE_INTERVAL };
        }
        let mut wake_at = next_sample;
        poll_fds.clear();
        for sender in &mut senders {
            match sender.write(elapsed, &payload)? {
                Wait::Writable => poll_fds.push(libc::pollfd {
                    fd: sender.stream.as_raw_fd(),
                    events: libc::POLLOUT,
                    revents: 0,
                }),
                Wait::Until(due) => {
                    wake_at = wake_at.min(due.max(elapsed + CLOSING_SAMPLE_INTERVAL))
                }
            }
        }
        sys::poll(&mut poll_fds, Some(wake_at.saturating_sub(began.elapsed())))?;
    }
}

fn is_decided(senders: &[Sender<'_>]) -> bool {
    let verdicts = || senders.iter().map(|sender| sender.log.decision.map(|(verdict, _)| verdict));
    verdicts().all(|verdict| verdict.is_some())
        || verdicts().any(|verdict| verdict == Some(Verdict::Fail))
}

fn payload() -> io::Result<File> {
    let mut file = File::from(memfd_create("noise", MFdFlags::MFD_CLOEXEC)?);
    let mut block = [0; 1 << 14];
    for _ in 0..PAYLOAD_BYTES / block.len() as u64 {
        fastrand::fill(&mut block);
        file.write_all(&block)?;
    }
    Ok(file)
}

enum Wait {
    Writable,
    Until(Duration),
}

struct Sender<'a> {
    stream: TcpStream,
    transfer: &'a Transfer,
    acked_before: u64,
    written: u64,
    /// When the pacing rate allows the next write.
    next_send_at: Duration,
    observed: Duration,
    rtt_seconds_summed: f64,
    bytes_at_start: (Duration, u64),
    log: Sent,
}

impl<'a> Sender<'a> {
    fn new(stream: TcpStream, transfer: &'a Transfer) -> io::Result<Self> {
        // Data that waits in the kernel would later leave faster than the pace.
        let unsent = transfer.bps as f64 / 8.0 * MAX_LAG.as_secs_f64();
        SockRef::from(&stream).set_tcp_notsent_lowat((unsent as u32).clamp(8 << 10, 1 << 30))?;
        let info = Info::of(&stream)?;
        // The client's token is acknowledged by now. The peer's one byte in answer may not be.
        let acked_before = if transfer.is_upstream() { info.bytes_acked } else { 1 };
        Ok(Self {
            stream,
            transfer,
            acked_before,
            written: 0,
            next_send_at: Duration::ZERO,
            observed: Duration::ZERO,
            rtt_seconds_summed: 0.0,
            bytes_at_start: (Duration::ZERO, 0),
            log: Sent { info, ..Sent::default() },
        })
    }

    fn is_done(&self) -> bool {
        self.log.bytes >= self.transfer.max_bytes
    }

    fn observe(&mut self, elapsed: Duration) -> io::Result<()> {
        if self.is_done() {
            return Ok(());
        }
        if let Some(error) = self.stream.take_error()? {
            return Err(error);
        }
        let log = &mut self.log;
        log.info = Info::of(&self.stream)?;
        let bytes = log.info.bytes_acked.saturating_sub(self.acked_before);
        let has_advanced = bytes > log.bytes;
        if has_advanced {
            log.bytes = bytes;
            log.duration = elapsed;
        }
        let since = elapsed - std::mem::replace(&mut self.observed, elapsed);
        self.rtt_seconds_summed += log.info.smoothed_rtt.as_secs_f64() * since.as_secs_f64();
        log.longest_rtt = log.longest_rtt.max(log.info.smoothed_rtt);

        let started = START_UP.max(START_UP_ROUND_TRIPS * log.info.least_rtt);
        if elapsed < started {
            self.bytes_at_start = (elapsed, bytes);
        }
        let (since, before) = self.bytes_at_start;
        let due = self.transfer.bps as f64 / 8.0 * (elapsed - since).as_secs_f64();
        let holds_rate =
            elapsed >= started + START_UP && (bytes - before) as f64 >= MIN_RATE_SHARE * due;
        let judged =
            self.transfer.criterion.map(|criterion| (criterion.judge(log.count()), log.count()));
        // Retransmissions into an outage would fail the line before the outage could be seen.
        let is_final = |(verdict, _): &(Verdict, Count)| {
            (*verdict == Verdict::Fail && has_advanced) || (*verdict == Verdict::Pass && holds_rate)
        };
        log.decision = log.decision.or(judged.filter(is_final));
        Ok(())
    }

    /// Writes the whole segments that are due, as far as the socket accepts them.
    fn write(&mut self, elapsed: Duration, payload: &File) -> io::Result<Wait> {
        let segment = u64::from(self.log.info.segment_bytes.max(1));
        let bytes_per_second = self.transfer.bps as f64 / 8.0;
        let left = self.transfer.max_bytes - self.written;
        let max_lag = if self.transfer.criterion.is_some() { STREAMING_MAX_LAG } else { MAX_LAG };
        self.next_send_at = self.next_send_at.max(elapsed.saturating_sub(max_lag));
        if left == 0 || self.next_send_at > elapsed {
            return Ok(Wait::Until(if left == 0 { Duration::MAX } else { self.next_send_at }));
        }
        let due =
            ((elapsed - self.next_send_at).as_secs_f64() * bytes_per_second) as u64 / segment + 1;
        let period = PAYLOAD_BYTES / segment * segment;
        let start = self.written % period;
        let length = (due * segment).min(period - start).min(left) as usize;
        let sent = match sendfile(&self.stream, payload, Some(&mut (start as _)), length) {
            Err(Errno::EAGAIN | Errno::EINTR) => 0,
            sent => sent?,
        };
        self.written += sent as u64;
        self.next_send_at += Duration::from_secs_f64(sent as f64 / bytes_per_second);
        Ok(if sent < length || self.next_send_at <= elapsed {
            Wait::Writable
        } else {
            Wait::Until(self.next_send_at)
        })
    }

    /// A connection that is cut short is reset, so that its unsent data does not follow.
    fn close(mut self, elapsed: Duration) -> io::Result<Sent> {
        if !self.is_done() {
            SockRef::from(&self.stream).set_linger(Some(Duration::ZERO))?;
            self.log.duration = elapsed;
        }
        self.log.mean_rtt = Duration::from_secs_f64(
            self.rtt_seconds_summed / self.observed.as_secs_f64().max(1e-9),
        );
        Ok(self.log)
    }
}
