//! Scoring a stream by the sequential test, and the conditions that a pass must also meet.

use std::collections::VecDeque;
use std::time::Duration;

use linegauge_schemas::methods::mbm::{Count, SequentialTest, Verdict};

use super::scorer::{Scorer, Sent};
use crate::control::stream::Kind;
use crate::mbm::Stream;
use crate::mbm::flow_log::{Ending, SenderLog};
use crate::udp::Time;

const SPACINGS_KEPT: usize = 15;

#[derive(Debug)]
pub(super) struct RunLength {
    criterion: Option<SequentialTest>,
    scored_from: Time,
    /// Whether packets sent off the pattern are excluded from a pass.
    requires_pattern: bool,
    /// Whether a burst must be sent in half the time that it takes to arrive (section 8.3.1).
    is_slowstart: bool,
    burst: Option<Burst>,
    spacings: VecDeque<Duration>,
    all: Count,
    on_pattern: Count,
    queue: Option<StandingQueue>,
    rounds: Option<Rounds>,
}

#[derive(Debug)]
struct Burst {
    began: Time,
    count: Count,
    is_on_pattern: bool,
    delivered: u32,
    /// The first and the latest known arrival, each with its place among those delivered.
    arrivals: Option<[(Time, u32); 2]>,
}

impl RunLength {
    pub(super) fn new(now: Time, stream: &Stream, path_rtt: Duration, window: u32) -> Self {
        let is_full_rate = matches!(stream.kind, Kind::FullRate(..));
        Self {
            criterion: match stream.kind {
                Kind::FullRate(_, criterion)
                | Kind::Background(_, criterion)
                | Kind::Windowed(criterion) => Some(criterion),
                _ => None,
            },
            scored_from: now + stream.preamble,
            requires_pattern: is_full_rate,
            is_slowstart: stream
                .pattern()
                .is_some_and(|pattern| pattern.group_packets < pattern.packets),
            burst: None,
            spacings: VecDeque::with_capacity(SPACINGS_KEPT),
            all: Count::default(),
            on_pattern: Count::default(),
            queue: is_full_rate.then(|| StandingQueue::new(now, stream, path_rtt)),
            rounds: matches!(stream.kind, Kind::Windowed(_)).then(|| Rounds::new(stream, window)),
        }
    }

    fn end_burst(&mut self, burst: &Burst, last_sent: Time) {
        if let Some([(first, from), (last, to)]) =
            burst.arrivals.filter(|[(_, from), (_, to)]| to > from)
        {
            if self.spacings.len() == SPACINGS_KEPT {
                self.spacings.pop_front();
            }
            self.spacings.push_back((last - first) / (to - from));
        }
        // Whether a burst counts must not depend on its packet loss, so the spacing may come from
        // an earlier burst.
        let to_arrive =
            self.spacings.back().map(|spacing| *spacing * (burst.count.packets as u32 - 1));
        let too_slow = self.is_slowstart && Some(2 * (last_sent - burst.began)) >= to_arrive;
        if burst.began >= self.scored_from {
            self.all += burst.count;
            if !self.requires_pattern || (burst.is_on_pattern && !too_slow) {
                self.on_pattern += burst.count;
            }
        }
    }

    /// All packets count towards a failure, since the stream is never burstier than its pattern.
    /// Only those on the pattern count towards a pass.
    fn decide(&self) -> Option<Ending> {
        let [all, on_pattern] =
            [self.all, self.on_pattern].map(|count| Some(self.criterion?.judge(count)));
        let queue = self.queue.as_ref();
        let rounds = self.rounds.as_ref();
        if all.max(on_pattern)? == Verdict::Fail {
            Some(Ending::Rejected)
        } else if queue.is_some_and(StandingQueue::is_growing_past_its_limit) {
            Some(Ending::QueueGrew)
        } else if rounds.is_some_and(Rounds::is_below_target) {
            Some(Ending::BelowTarget)
        } else {
            let kept_up =
                queue.is_none_or(StandingQueue::is_drained) && rounds.is_none_or(Rounds::is_full);
            (on_pattern? == Verdict::Pass && kept_up).then_some(Ending::Accepted)
        }
    }
}

impl Scorer for RunLength {
    fn score(&mut self, packet: &Sent) -> Option<Ending> {
        self.queue.iter_mut().for_each(|queue| queue.note(packet));
        self.rounds.iter_mut().for_each(|rounds| rounds.note(packet));
        let burst = self.burst.get_or_insert(Burst {
            began: packet.at,
            count: Count::default(),
            is_on_pattern: true,
            delivered: 0,
            arrivals: None,
        });
        burst.count += Count { packets: 1, marks: packet.mark.is_some().into() };
        burst.is_on_pattern &= packet.is_on_pattern;
        burst.delivered += u32::from(packet.mark.is_none() || packet.echo.is_some());
        if let Some((_, arrived)) = packet.echo {
            let latest = (arrived, burst.delivered);
            burst.arrivals = Some([burst.arrivals.map_or(latest, |[first, _]| first), latest]);
        }
        let burst = self.burst.take_if(|_| packet.ends_burst)?;
        self.end_burst(&burst, packet.at);
        self.decide()
    }

    fn report(&self, log: &mut SenderLog) {
        let mut spacings = Vec::from(self.spacings.clone());
        spacings.sort_unstable();
        log.spacing = spacings.get(spacings.len() / 2).copied();
        log.all = self.all;
        log.on_pattern = self.on_pattern;
        log.standing_queue =
            self.queue.as_ref().and_then(StandingQueue::length).unwrap_or_default();
        log.full_rounds = self.rounds.as_ref().map_or(0, |rounds| rounds.full);
    }
}

/// The queue that remains as each burst begins. A line that is too slow but has a deep buffer loses
/// no packets in a short test, so only this queue reveals it (section 8.5.1).
#[derive(Debug)]
struct StandingQueue {
    round: Duration,
    round_ends: Time,
    /// The minimum round-trip time in each of the latest rounds.
    min: VecDeque<Duration>,
    base: Duration,
    tolerance: Duration,
    limit: Duration,
}

impl StandingQueue {
    /// The minimum is taken over this many rounds, so that a transient delay does not count as a
    /// queue.
    const FILTER_ROUNDS: usize = 4;

    fn new(now: Time, stream: &Stream, path_rtt: Duration) -> Self {
        Self {
            round: stream.target_rtt,
            round_ends: now,
            min: VecDeque::with_capacity(3 * Self::FILTER_ROUNDS),
            base: path_rtt,
            tolerance: (stream.target_rtt / 10).max(Duration::from_millis(2)),
            limit: stream.max_queue,
        }
    }

    fn note(&mut self, packet: &Sent) {
        let Some((rtt, _)) = packet.echo else { return };
        self.base = self.base.min(rtt);
        match self.min.back_mut() {
            Some(min) if packet.at < self.round_ends => *min = rtt.min(*min),
            _ => {
                if self.min.len() == 3 * Self::FILTER_ROUNDS {
                    self.min.pop_front();
                }
                self.min.push_back(rtt);
                // A little short, so that a burst that is on time begins a round of its own.
                self.round_ends = packet.at + self.round.mul_f64(0.95);
            }
        }
    }

    /// The queuing delay this many groups of [`Self::FILTER_ROUNDS`] rounds ago.
    fn length_before(&self, groups: usize) -> Option<Duration> {
        let min = self
            .min
            .iter()
            .rev()
            .skip(groups * Self::FILTER_ROUNDS)
            .take(Self::FILTER_ROUNDS)
            .min()?;
        Some(*min - self.base)
    }

    fn length(&self) -> Option<Duration> {
        self.length_before(0)
    }

    /// Needs a full group of rounds after the first round, which always finds the queue empty.
    fn is_drained(&self) -> bool {
        self.min.len() > Self::FILTER_ROUNDS && self.length() <= Some(self.tolerance)
    }

    fn is_growing_past_its_limit(&self) -> bool {
        let grew = |groups| {
            let later = self.length_before(groups);
            let earlier = self.length_before(groups + 1);
            later.zip(earlier).is_some_and(|(later, earlier)| later > earlier + self.round / 50)
        };
        self.length() > Some(self.limit) && grew(0) && grew(1)
    }
}

/// The windowed test's second condition: a window of W packets must be delivered unmarked in the
/// target's time at least once every 2 × W round trips (section 8.1.2).
#[derive(Debug)]
struct Rounds {
    window: u32,
    time_allowed: Duration,
    gap_allowed: Duration,
    /// The current round's first packet, and whether none has been marked.
    current: Option<(Sent, bool)>,
    full: u64,
    gap: Duration,
}

impl Rounds {
    fn new(stream: &Stream, window: u32) -> Self {
        Self {
            window,
            time_allowed: stream.target_rtt * window / stream.target_window,
            gap_allowed: stream.target_rtt * (2 * window).max(8),
            current: None,
            full: 0,
            gap: Duration::ZERO,
        }
    }

    fn note(&mut self, packet: &Sent) {
        if let Some((first, is_clean)) =
            self.current.take_if(|(first, _)| packet.sequence - first.sequence == self.window)
        {
            let took = packet.at - first.at;
            if is_clean && took <= self.time_allowed {
                self.full += 1;
                self.gap = Duration::ZERO;
            } else if !is_clean
                || took.saturating_sub(packet.paused - first.paused) > self.time_allowed
            {
                // A round that was late only because the sender stalled does not count against the
                // line.
                self.gap += took;
            }
        }
        let (_, is_clean) = self.current.get_or_insert((*packet, true));
        *is_clean &= packet.mark.is_none();
    }

    /// The first round is paced by the sender, and says nothing of the line.
    fn is_full(&self) -> bool {
        self.full > 1 && self.gap.is_zero()
    }

    fn is_below_target(&self) -> bool {
        self.gap > self.gap_allowed
    }
}
