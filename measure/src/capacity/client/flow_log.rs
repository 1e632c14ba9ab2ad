//! What one flow has reported so far. Its size is fixed when the flow starts.

use std::time::Duration;

use linegauge_schemas::record::Reason;

use crate::capacity::delay_scale::DelayScale;
use crate::capacity::wire::{Activation, Status, SubIntervalStats};
use crate::udp::Time;

/// The step of the sender's bit rate: st in RFC 9097 section 7.
pub(super) const SENDER_STEP: Duration = Duration::from_millis(50);

/// The delivered rate is also sampled at this interval, to show changes within a sub-interval.
pub(super) const SLICE: Duration = Duration::from_millis(250);

/// A sub-interval is limited when this share of its trials were.
const LIMITED_SHARE: f64 = 1.0 / 3.0;

/// The causes other than the line that can limit the rate, in order of precedence.
pub(super) const LIMITS: [Reason; 3] =
    [Reason::HostLimited, Reason::PeerLimited, Reason::RateCapped];

/// This many trials are kept one by one.
const MAX_TRIALS: usize = 400;

/// What arrived in one trial, or in one [`SLICE`].
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Slice {
    pub(super) bits: f64,
    pub(super) seconds: f64,
    pub(super) packets: u64,
    pub(super) lost: u64,
    /// The shortest and the longest one-way delay, on the flow's own scale.
    pub(super) delays_ms: Option<(i32, i32)>,
    /// Nothing arrived in one of its trials.
    pub(super) has_gap: bool,
}

impl Slice {
    pub(super) fn bps(&self) -> Option<f64> {
        (self.seconds > 0.0).then(|| self.bits / self.seconds)
    }

    /// This and what came after it.
    pub(super) fn join(self, later: &Self) -> Self {
        Self {
            bits: self.bits + later.bits,
            seconds: self.seconds + later.seconds,
            packets: self.packets + later.packets,
            lost: self.lost + later.lost,
            delays_ms: (self.delays_ms.into_iter().chain(later.delays_ms))
                .reduce(|one, other| (one.0.min(other.0), one.1.max(other.1))),
            has_gap: self.has_gap || later.has_gap,
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Entry {
    /// `None` if every Status that carried it was lost.
    pub(super) stats: Option<SubIntervalStats>,
    pub(super) min_rtt_ms: Option<u32>,
    trials: u32,
    limited_trials: [u32; 3],
}

impl Entry {
    /// Whether each of [`LIMITS`] applied.
    pub(super) fn limits(&self) -> [bool; 3] {
        self.limited_trials
            .map(|limited| f64::from(limited) > LIMITED_SHARE * f64::from(self.trials))
    }
}

#[derive(Debug)]
pub(super) struct FlowLog {
    pub(super) settings: Activation,
    pub(super) header_bytes: u16,
    /// When the first sub-interval after the preamble began.
    pub(super) began: Option<Time>,
    /// The sub-intervals after the preamble.
    pub(super) entries: Vec<Entry>,
    /// How many of them are over.
    pub(super) finished: usize,
    pub(super) slices: Vec<Slice>,
    /// The first trials.
    pub(super) trials: Vec<Slice>,
    delay_scale: DelayScale,
    /// The bytes sent in each [`SENDER_STEP`].
    pub(super) sender_bytes: Vec<u64>,
    first_sent: Option<Time>,
    pub(super) sent_bytes: u64,
    pub(super) largest_packet: u16,
    pub(super) ecn_bleached: bool,
    /// One end received nothing from the other for a second.
    pub(super) was_interrupted: bool,
    /// The local interface applied backpressure, so it was saturated.
    pub(super) was_blocked: bool,
}

impl FlowLog {
    /// A log of `wanted` sub-intervals, or as many as the server allows.
    pub(super) fn new(settings: Activation, header_bytes: u16, wanted: usize) -> Self {
        let allowed = steps(settings.duration(), settings.sub_interval())
            .saturating_sub(settings.preamble.into());
        let count = wanted.min(allowed);
        let length = settings.sub_interval() * count as u32;
        Self {
            header_bytes,
            began: None,
            entries: vec![Entry::default(); count],
            finished: 0,
            slices: vec![Slice::default(); steps(length, SLICE)],
            trials: Vec::with_capacity(MAX_TRIALS),
            delay_scale: DelayScale::default(),
            sender_bytes: vec![0; steps(length, SENDER_STEP)],
            first_sent: None,
            sent_bytes: 0,
            largest_packet: 0,
            ecn_bleached: false,
            was_interrupted: false,
            was_blocked: false,
            settings,
        }
    }

    /// `limits` says which of [`LIMITS`] applied during the trial.
    pub(super) fn note_status(&mut self, now: Time, status: &Status, limits: [bool; 3]) {
        let preamble = self.preamble();
        let trial_end = self.settings.trial() * status.sequence;
        self.began.get_or_insert(now - trial_end + preamble);
        self.ecn_bleached |= status.ecn_bleached;
        self.was_interrupted |= status.flags.receive_stopped;

        if let Some(elapsed) = trial_end.checked_sub(preamble + self.settings.trial()) {
            if let Some(entry) = self.entries.get_mut(steps(elapsed, self.settings.sub_interval()))
            {
                entry.trials += 1;
                for (count, applied) in entry.limited_trials.iter_mut().zip(limits) {
                    *count += u32::from(applied);
                }
            }
            if let Some(slice) = self.slices.get_mut(steps(elapsed, SLICE)) {
                let counts = &status.trial.counts;
                let trial = Slice {
                    bits: counts.ip_bits(self.header_bytes),
                    seconds: counts.seconds(),
                    packets: counts.datagrams.into(),
                    lost: counts.lost.into(),
                    delays_ms: self.delay_scale.of(&status.trial),
                    has_gap: counts.datagrams == 0,
                };
                *slice = slice.join(&trial);
                if self.trials.len() < MAX_TRIALS {
                    self.trials.push(trial);
                }
            }
        }
        self.note_sub_interval(status);
    }

    fn note_sub_interval(&mut self, status: &Status) {
        let number =
            (status.sub_interval.number as usize).saturating_sub(self.settings.preamble.into());
        if number <= self.finished {
            return;
        }
        self.finished = number.min(self.entries.len());
        // A partial sub-interval at the end of a test is too short to count.
        let whole = status.sub_interval.counts.seconds()
            >= 0.75 * self.settings.sub_interval().as_secs_f64();
        if let Some(entry) = self.entries.get_mut(number - 1).filter(|_| whole) {
            entry.stats = Some(status.sub_interval);
            entry.min_rtt_ms = status.trial.min_rtt_ms;
        }
    }

    /// Counts `bytes` as sent at `sent`, by the sender's clock.
    pub(super) fn note_sent(&mut self, sent: Time, bytes: u64) {
        self.sent_bytes = self.sent_bytes.saturating_add(bytes);
        let elapsed = (sent - *self.first_sent.get_or_insert(sent)).checked_sub(self.preamble());
        if let Some(step) =
            elapsed.and_then(|elapsed| self.sender_bytes.get_mut(steps(elapsed, SENDER_STEP)))
        {
            *step = step.saturating_add(bytes);
        }
    }

    pub(super) fn preamble(&self) -> Duration {
        self.settings.sub_interval() * self.settings.preamble.into()
    }
}

/// The delivered rate and the packets in each slice that every flow reported.
pub(super) fn slices<'a>(
    logs: impl Iterator<Item = &'a FlowLog> + Clone,
) -> Vec<Option<(f64, u64)>> {
    let count = logs.clone().map(|log| log.slices.len()).min().unwrap_or(0);
    let of_all = |index: usize| {
        logs.clone().try_fold((0.0, 0), |(bps, packets), log| {
            let slice = &log.slices[index];
            Some((bps + slice.bps()?, packets + slice.packets))
        })
    };
    (0..count).map(of_all).collect()
}

/// How many whole steps fit in `length`.
pub(super) fn steps(length: Duration, step: Duration) -> usize {
    usize::try_from(length.as_nanos() as u64 / step.as_nanos() as u64).unwrap_or(usize::MAX)
}
