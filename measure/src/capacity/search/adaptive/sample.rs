//! What the receiver reported for a short time.

use std::collections::VecDeque;

/// What arrived in one or more trials.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Sample {
    pub(super) seconds: f64,
    pub(super) bits: f64,
    pub(super) datagrams: f64,
    pub(super) lost: f64,
    /// The queuing delay: the latest trial's minimum one-way delay, above the test's minimum.
    pub(super) queue: f64,
}

impl Sample {
    pub(super) fn bps(&self) -> f64 {
        self.bits / self.seconds
    }

    pub(super) fn loss(&self) -> f64 {
        self.lost / (self.lost + self.datagrams).max(1.0)
    }

    pub(super) fn join(self, later: &Self) -> Self {
        Self {
            seconds: self.seconds + later.seconds,
            bits: self.bits + later.bits,
            datagrams: self.datagrams + later.datagrams,
            lost: self.lost + later.lost,
            queue: later.queue,
        }
    }
}

/// The latest samples that cover some length of time.
#[derive(Debug)]
pub(super) struct Window {
    seconds: f64,
    samples: VecDeque<Sample>,
}

impl Window {
    pub(super) fn new(seconds: f64) -> Self {
        Self { seconds, samples: VecDeque::new() }
    }

    pub(super) fn push(&mut self, sample: Sample) {
        self.samples.push_back(sample);
        while self.samples.len() > 2
            && self.samples.iter().skip(1).map(|sample| sample.seconds).sum::<f64>() >= self.seconds
        {
            self.samples.pop_front();
        }
    }

    pub(super) fn total(&self) -> Sample {
        self.samples.iter().fold(Sample::default(), Sample::join)
    }

    pub(super) fn is_full(&self) -> bool {
        self.total().seconds >= self.seconds
    }

    pub(super) fn rates(&self) -> impl DoubleEndedIterator<Item = f64> + Clone {
        self.samples.iter().map(Sample::bps)
    }
}
