//! Both ends of a transfer.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use linegauge_schemas::methods::mbm::{Count, SequentialTest, Verdict};
use serde::{Deserialize, Serialize};
use socket2::SockRef;

use super::Info;
use crate::admission::MOST_FLOWS;
use crate::control::Terms;
use crate::udp::sys;

/// How often a sender writes at its pace and reads its counters.
const TICK: Duration = Duration::from_millis(2);

/// A sender that has fallen behind its pace makes up this much.
const MOST_DEBT: Duration = Duration::from_millis(50);

/// How long the last bytes may take to arrive, and how long a receiver waits for any.
const SILENCE_LIMIT: Duration = Duration::from_secs(8);

const BUFFER_BYTES: usize = 128 << 10;

/// What to send over TCP.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Transfer {
    pub(crate) connections: u8,
    pub(crate) mtu: Option<u16>,
    pub(crate) traffic_class: u8,
    /// This and those below are for each connection.
    pub(crate) window_bytes: Option<u32>,
    /// The rate at which data is handed to TCP.
    pub(crate) bps: u64,
    pub(crate) most_bytes: u64,
    pub(crate) longest: Duration,
    /// Stop once this has decided.
    pub(crate) criterion: Option<SequentialTest>,
}

/// What one end saw.
#[derive(Debug, Serialize, Deserialize)]
pub struct EndLog {
    /// For each connection, if this end sent.
    sent: Vec<Sent>,
    /// The data that it sent or received.
    bytes: u64,
}

impl EndLog {
    /// The bytes of data that this end sent or received.
    pub fn load_bytes(&self) -> u64 {
        self.bytes
    }
}

/// What the sending side saw on each connection.
#[derive(Debug)]
pub struct Report {
    pub(crate) connections: Vec<Sent>,
}

impl Report {
    pub(crate) fn of(one: EndLog, other: EndLog) -> Option<Self> {
        let sender = [one, other].into_iter().find(|log| !log.sent.is_empty())?;
        Some(Self { connections: sender.sent })
    }
}

/// What a sender saw on one connection.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Sent {
    pub(crate) info: Info,
    /// The data acknowledged, and the time that took.
    pub(crate) bytes: u64,
    pub(crate) duration: Duration,
    pub(crate) longest_rtt: Duration,
    pub(crate) most_in_flight: u32,
    /// The criterion's decision, and what it rested on.
    pub(crate) decision: Option<(Verdict, Count)>,
}

impl Sent {
    /// Segments whose fate is known, and those that were really lost or were marked.
    pub(crate) fn count(&self) -> Count {
        let lost = u64::from(self.info.retransmitted.saturating_sub(self.info.needless));
        Count {
            packets: self.bytes / u64::from(self.info.segment_bytes.max(1)) + lost,
            marks: lost + u64::from(self.info.ce_marked),
        }
    }
}

impl Transfer {
    /// The transfer as a peer will run it, or why it will not.
    pub fn within(self, terms: &Terms, flows: u8) -> Result<Self, String> {
        if !(1..=flows.min(MOST_FLOWS)).contains(&self.connections) {
            return Err("the transfer has more connections than were admitted".to_owned());
        }
        Ok(Self {
            bps: self.bps.clamp(1, terms.ceiling_bps.max(1)),
            longest: self.longest.min(terms.longest),
            ..self
        })
    }

    /// Runs one end to its finish.
    pub fn run(&self, streams: Vec<TcpStream>, sends: bool) -> io::Result<EndLog> {
        streams.iter().try_for_each(|stream| stream.set_nonblocking(true))?;
        if !sends {
            return Ok(EndLog { sent: Vec::new(), bytes: self.receive(streams)? });
        }
        let sent = self.send(streams)?;
        Ok(EndLog { bytes: sent.iter().map(|sent| sent.bytes).sum(), sent })
    }

    fn send(&self, streams: Vec<TcpStream>) -> io::Result<Vec<Sent>> {
        let mut data = vec![0; BUFFER_BYTES];
        fastrand::fill(&mut data);
        let began = Instant::now();
        let mut senders = streams
            .into_iter()
            .map(|stream| Sender::new(stream, self))
            .collect::<io::Result<Vec<_>>>()?;
        let mut stopped = None;
        loop {
            let elapsed = began.elapsed();
            for sender in &mut senders {
                sender.observe(self, elapsed)?;
                if stopped.is_none() {
                    sender.write(self, elapsed, &data)?;
                }
            }
            let verdicts =
                || senders.iter().map(|sender| sender.log.decision.map(|(verdict, _)| verdict));
            let decided = verdicts().all(|verdict| verdict.is_some())
                || verdicts().any(|verdict| verdict == Some(Verdict::Fail));
            if decided
                || elapsed >= self.longest
                || senders.iter().all(|sender| sender.written >= self.most_bytes)
            {
                let stopped = *stopped.get_or_insert(elapsed);
                if senders.iter().all(|sender| sender.log.bytes >= sender.written) {
                    break;
                }
                if elapsed > stopped + SILENCE_LIMIT {
                    return Err(io::Error::new(
                        io::ErrorKind::TimedOut,
                        "the last data never arrived",
                    ));
                }
            }
            std::thread::sleep(TICK);
        }
        senders
            .into_iter()
            .map(|sender| sender.stream.shutdown(Shutdown::Write).map(|()| sender.log))
            .collect()
    }

    fn receive(&self, mut streams: Vec<TcpStream>) -> io::Result<u64> {
        let mut buffer = vec![0; BUFFER_BYTES];
        let (began, mut watched, mut bits) = (Instant::now(), Vec::new(), 0.0);
        let mut heard = began;
        // A sender that keeps to its order stays well within this.
        let most_bps = 1.25 * self.bps as f64 * f64::from(self.connections);
        while !streams.is_empty() {
            if heard.elapsed() > SILENCE_LIMIT || began.elapsed() > self.longest + SILENCE_LIMIT {
                return Err(io::Error::new(io::ErrorKind::TimedOut, "the sender did not finish"));
            }
            if bits
                > most_bps * (began.elapsed() + MOST_DEBT).as_secs_f64() + (8 * BUFFER_BYTES) as f64
            {
                std::thread::sleep(TICK);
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
                match unless_blocked(streams[index].read(&mut buffer))? {
                    Some(0) => drop(streams.swap_remove(index)),
                    Some(length) => {
                        self.clamp_window(&streams[index])?;
                        (heard, bits) = (Instant::now(), bits + 8.0 * length as f64);
                    }
                    None => {}
                }
            }
        }
        Ok((bits / 8.0) as u64)
    }
}

struct Sender {
    stream: TcpStream,
    acked_before: u64,
    written: u64,
    /// The time up to which its pace has been paid for.
    paid_until: Duration,
    log: Sent,
}

impl Sender {
    fn new(stream: TcpStream, transfer: &Transfer) -> io::Result<Self> {
        // What waits in the kernel would still have to be sent after a decision.
        let unsent = transfer.bps as f64 / 8.0 * MOST_DEBT.as_secs_f64();
        SockRef::from(&stream).set_tcp_notsent_lowat((unsent as u32).clamp(8 << 10, 4 << 20))?;
        let info = Info::of(&stream)?;
        // The byte or the token that opened the connection may not be acknowledged yet.
        let opening = info.bytes_sent - info.bytes_retransmitted;
        let acked_before = opening + u64::from(opening > 1);
        Ok(Self {
            stream,
            acked_before,
            written: 0,
            paid_until: Duration::ZERO,
            log: Sent { info, ..Sent::default() },
        })
    }

    fn observe(&mut self, transfer: &Transfer, elapsed: Duration) -> io::Result<()> {
        if let Some(error) = self.stream.take_error()? {
            return Err(error);
        }
        let log = &mut self.log;
        log.info = Info::of(&self.stream)?;
        let bytes = log.info.bytes_acked.saturating_sub(self.acked_before);
        if bytes > log.bytes {
            (log.bytes, log.duration) = (bytes, elapsed);
        }
        log.longest_rtt = log.longest_rtt.max(log.info.smoothed_rtt);
        log.most_in_flight = log.most_in_flight.max(log.info.segments_in_flight);
        let judged =
            transfer.criterion.map(|criterion| (criterion.judge(log.count()), log.count()));
        log.decision =
            log.decision.or(judged.filter(|(verdict, _)| *verdict != Verdict::Inconclusive));
        Ok(())
    }

    /// Writes the whole segments that are due.
    fn write(&mut self, transfer: &Transfer, elapsed: Duration, data: &[u8]) -> io::Result<()> {
        let segment = u64::from(self.log.info.segment_bytes.max(1));
        let time_of =
            |bytes: u64| Duration::from_secs_f64(bytes as f64 * 8.0 / transfer.bps as f64);
        self.paid_until = self.paid_until.max(elapsed.saturating_sub(MOST_DEBT));
        while self.paid_until <= elapsed && self.written < transfer.most_bytes {
            let due = (elapsed - self.paid_until).div_duration_f64(time_of(segment)) as u64 + 1;
            let length = (due.min(data.len() as u64 / segment) * segment)
                .min(transfer.most_bytes - self.written);
            let Some(length) = unless_blocked(self.stream.write(&data[..length as usize]))? else {
                break;
            };
            self.written += length as u64;
            self.paid_until += time_of(length as u64);
        }
        Ok(())
    }
}

fn unless_blocked(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Err(error)
            if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) =>
        {
            Ok(None)
        }
        result => result.map(Some),
    }
}
