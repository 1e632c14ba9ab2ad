//! A stream under way: its source of timing, its packets in flight, and its scorer.

use std::collections::VecDeque;
use std::time::Duration;

use super::bursts::Bursts;
use super::overload::Overload;
use super::run_length::RunLength;
use super::scan::Scan;
use super::scorer::{Scorer, Sent};
use super::window::{Growth, Window};
use crate::control::stream::Kind;
use crate::mbm::Stream;
use crate::mbm::flow_log::{Ending, SenderLog};
use crate::mbm::receiver::MAX_OUTSTANDING;
use crate::mbm::wire::{Ack, Mark, Packet, Run};
use crate::udp::{MAX_BATCH_BYTES, SEND_BATCH, Time};

/// A paced stream asks for an acknowledgement this often.
const ACK_INTERVAL: Duration = Duration::from_millis(4);

/// The windowed test's path is padded to this share of the target's round trip, so that the
/// hosts' own delays do not take it below the target's rate.
const PADDED_TO: f64 = 0.97;

/// On a path longer than the target's, its window allows for this much more delay.
const LONG_PATH_MARGIN: f64 = 1.1;

/// How far a stream may run ahead of its ceiling, beyond one burst.
const CEILING_GRACE: Duration = Duration::from_millis(100);

#[derive(Debug)]
enum Source {
    Timer(Bursts),
    Clocked(Window),
}

#[derive(Debug)]
pub(super) struct StreamRun {
    stream: Stream,
    source: Source,
    scorer: Box<dyn Scorer>,
    began: Time,
    /// The packets from the first whose outcome is unknown to the latest sent.
    outstanding: VecDeque<Sent>,
    next: u32,
    seen: u32,
    asked_for_ack: Time,
    /// When the packets sent so far would have finished at the ceiling's rate.
    next_send_at: Time,
    ending: Option<Ending>,
    log: SenderLog,
}

impl StreamRun {
    pub(super) fn new(now: Time, stream: &Stream, path_rtt: Duration) -> Self {
        let timer = |pattern| Source::Timer(Bursts::new(now, pattern, stream.target_rtt));
        let run_length = |window| Box::new(RunLength::new(now, stream, path_rtt, window));
        let (source, scorer): (_, Box<dyn Scorer>) = match stream.kind {
            Kind::FullRate(pattern, _) | Kind::Background(pattern, _) | Kind::Pilot(pattern) => {
                (timer(pattern), run_length(0))
            }
            Kind::Overload(pattern) => (timer(pattern), Box::new(Overload::new(stream, path_rtt))),
            Kind::Windowed(_) => {
                let size =
                    stream.window_for(path_rtt.mul_f64(LONG_PATH_MARGIN)).max(stream.target_window);
                let cycle = (stream.target_rtt * size / stream.target_window).mul_f64(PADDED_TO);
                let window =
                    Window::new(now, size, path_rtt, cycle.saturating_sub(path_rtt), Growth::Reno);
                (Source::Clocked(window), run_length(size))
            }
            Kind::Scan { stiff, run_length } => {
                let scan = Scan::new(stream, path_rtt, stiff, run_length);
                let growth = Growth::Scan(2 * stream.target_window);
                (
                    Source::Clocked(Window::new(
                        now,
                        scan.first_window(),
                        path_rtt,
                        Duration::ZERO,
                        growth,
                    )),
                    Box::new(scan),
                )
            }
        };
        Self {
            stream: stream.clone(),
            source,
            scorer,
            began: now,
            outstanding: VecDeque::new(),
            next: 0,
            seen: 0,
            asked_for_ack: Time::default(),
            next_send_at: now,
            ending: None,
            log: SenderLog { path_rtt: Some(path_rtt), ..SenderLog::default() },
        }
    }

    pub(super) fn origin(&mut self) -> Option<&mut Time> {
        match &mut self.source {
            Source::Timer(bursts) => Some(&mut bursts.origin),
            Source::Clocked(_) => None,
        }
    }

    pub(super) fn due(&self) -> Option<Time> {
        match &self.source {
            Source::Timer(bursts) => Some(bursts.due()),
            Source::Clocked(window) => window.due(self.next),
        }
    }

    /// Writes the packets that are due, each of `size`, and returns how many there are.
    pub(super) fn write(
        &mut self,
        now: Time,
        size: usize,
        random: &mut fastrand::Rng,
        buffer: &mut [u8],
    ) -> usize {
        let max = SEND_BATCH.min(MAX_BATCH_BYTES / size) as u32;
        let sequence = self.next;
        let in_flight = self.next - self.seen;
        let plain = Sent {
            sequence,
            at: now,
            ends_burst: true,
            is_on_pattern: true,
            window: in_flight,
            paused: Duration::ZERO,
            echo: None,
            mark: None,
        };
        let (count, begins_burst, last) = match &mut self.source {
            Source::Timer(bursts) => {
                let begins_burst = bursts.is_between_bursts();
                let count = bursts.take(now, max);
                (
                    count,
                    begins_burst,
                    Sent {
                        ends_burst: bursts.is_between_bursts(),
                        is_on_pattern: bursts.is_on_pattern(),
                        ..plain
                    },
                )
            }
            Source::Clocked(window) => {
                let count = window.take(now, self.next, max);
                (count, true, Sent { window: window.size(), paused: window.paused, ..plain })
            }
        };
        let batch = &mut buffer[..size * count as usize];
        random.fill(batch);
        for (index, datagram) in (0..).zip(batch.chunks_mut(size)) {
            let ends_burst = last.ends_burst && index + 1 == count;
            let wants_ack = self.wants_ack(now, begins_burst && index == 0, ends_burst);
            Packet::Data { sequence: self.next, confirmed: self.confirmed(), wants_ack }
                .encode(datagram);
            self.outstanding.push_back(Sent { sequence: self.next, ends_burst, ..last });
            self.next += 1;
        }
        if count > 0 {
            self.next_send_at = self.next_send_at.max(now) + self.time_at_ceiling(count);
            self.log.duration = now - self.began;
        }
        count as usize
    }

    pub(super) fn sent(&mut self, at: Time) {
        if let (Source::Timer(bursts), Some(last)) = (&mut self.source, self.outstanding.back_mut())
        {
            bursts.sent(at);
            last.is_on_pattern &= bursts.is_on_pattern();
        }
    }

    /// Rolls back the latest packets, which the host did not send.
    pub(super) fn take_back(&mut self, count: usize) {
        let count = count.min(self.outstanding.len());
        self.outstanding.truncate(self.outstanding.len() - count);
        self.next -= count as u32;
        self.next_send_at = self.next_send_at - self.time_at_ceiling(count as u32);
        if let (Source::Timer(bursts), 1..) = (&mut self.source, count) {
            bursts.put_back(count as u32);
        }
    }

    pub(super) fn receive_ack(&mut self, at: Time, ack: Ack, runs: impl Iterator<Item = Run>) {
        if ack.seen > self.next || ack.settled > ack.seen {
            return;
        }
        self.seen = self.seen.max(ack.seen);
        let confirmed = self.confirmed();
        let index = |sequence: u32| sequence.checked_sub(confirmed).map(|index| index as usize);
        let newest = ack.newest.and_then(index).and_then(|index| self.outstanding.get_mut(index));
        if let Some(packet) = newest.filter(|packet| packet.echo.is_none()) {
            let rtt = at - ack.held - packet.at;
            packet.echo = Some((rtt, ack.arrived));
            self.log.longest_rtt = self.log.longest_rtt.max(Some(rtt));
        }
        let last_seen =
            ack.seen.checked_sub(1).and_then(index).and_then(|index| self.outstanding.get(index));
        if let (Source::Clocked(window), Some(packet)) = (&mut self.source, last_seen) {
            let rtt = packet.echo.map_or(at - packet.at, |(rtt, _)| rtt);
            window.receive_ack(ack.seen, packet.at + rtt, rtt, packet.paused);
        }
        for run in runs {
            for index in (run.first.max(confirmed)..run.end().min(ack.settled)).filter_map(index) {
                self.outstanding[index].mark = Some(run.mark);
            }
        }
        while let Some(packet) =
            self.outstanding.pop_front_if(|packet| packet.sequence < ack.settled)
        {
            self.settle(&packet);
        }
    }

    pub(super) fn poll(&self) -> Packet {
        Packet::Poll { next: self.next, confirmed: self.confirmed() }
    }

    pub(super) fn is_settled(&self) -> bool {
        self.outstanding.is_empty()
    }

    /// What the scorer has decided.
    pub(super) fn ending(&self) -> Option<Ending> {
        self.ending
    }

    /// The limit that stops the stream, if one has been reached.
    pub(super) fn limit(&self, now: Time) -> Option<Ending> {
        let burst = self.stream.pattern().map_or(SEND_BATCH as u32, |pattern| pattern.packets);
        let max_packets = self.stream.max_packets.min(i32::MAX as u64);
        if self.outstanding.len() + SEND_BATCH > MAX_OUTSTANDING as usize {
            Some(Ending::AckTimeout)
        } else if self.next_send_at - now
            > CEILING_GRACE
                + self
                    .time_at_ceiling(burst)
                    .min(2 * self.stream.target_rtt + self.time_at_ceiling(16))
        {
            Some(Ending::Capped)
        } else {
            (now - self.began >= self.stream.longest || u64::from(self.next) >= max_packets)
                .then_some(Ending::Limit)
        }
    }

    pub(super) fn longest_rtt(&self) -> Duration {
        self.log.longest_rtt.max(self.log.path_rtt).unwrap_or_default()
    }

    pub(super) fn into_log(mut self) -> SenderLog {
        self.scorer.report(&mut self.log);
        let packets = u64::from(self.next);
        SenderLog { packets, bytes: packets * u64::from(self.stream.packet_bytes), ..self.log }
    }

    fn confirmed(&self) -> u32 {
        self.next - self.outstanding.len() as u32
    }

    fn time_at_ceiling(&self, packets: u32) -> Duration {
        Duration::from_secs_f64(
            f64::from(packets) * self.stream.packet_bits() / self.stream.ceiling_bps as f64,
        )
    }

    /// A burst's first packet shows the standing queue, and its last the bottleneck's spacing.
    fn wants_ack(&mut self, now: Time, begins_burst: bool, ends_burst: bool) -> bool {
        let wanted = match self.stream.kind {
            Kind::FullRate(pattern, _) | Kind::Background(pattern, _) if pattern.packets <= 4 => {
                begins_burst
                    && now >= self.asked_for_ack + ACK_INTERVAL.min(self.stream.target_rtt / 2)
            }
            Kind::FullRate(..) | Kind::Background(..) => begins_burst || ends_burst,
            _ => true,
        };
        if wanted {
            self.asked_for_ack = now;
        }
        wanted
    }

    fn settle(&mut self, packet: &Sent) {
        self.log.missing += u64::from(packet.mark == Some(Mark::Missing));
        self.log.ce_marked += u64::from(packet.mark == Some(Mark::Congested));
        if let Source::Clocked(window) = &mut self.source {
            window.settle(packet.sequence, packet.mark.is_some(), self.next);
        }
        if self.ending.is_none() {
            self.ending = self.scorer.score(packet);
        }
    }
}
