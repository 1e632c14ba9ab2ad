//! Running a test of any method.

use std::fmt;
use std::ops::Range;

use linegauge_schemas::Host;
use linegauge_schemas::methods::{Direction, Finding};

use crate::conclusion::Conclusion;
use crate::hosts::Key;
use crate::udp::Time;

/// The client's end of a method. Each method's task type implements it.
pub trait Run {
    /// Whether this machine's kernel can run the test.
    fn is_possible(&self) -> bool {
        true
    }

    /// Runs the test on the calling thread. Its settings must be valid.
    fn run(&self, context: Context<'_>) -> Conclusion<Finding>;
}

/// What a test is given beside its settings.
#[non_exhaustive]
pub struct Context<'a> {
    /// The peer's hosts, in the order to try them.
    pub hosts: &'a [Host],
    /// What to present to the peer.
    pub key: &'a Key,
    /// Whether a test that could stop early is to run in full.
    pub full_length: bool,
    /// Whether the task comes from a plan, and not from the command line.
    pub is_planned: bool,
    /// The rest of the host.
    pub surroundings: &'a dyn Surroundings,
    /// Takes a line for each step of the test, for someone who is watching it.
    pub progress: &'a mut dyn FnMut(fmt::Arguments<'_>),
}

impl<'a> Context<'a> {
    /// For a test from the command line, on a host that does nothing else.
    pub fn new(
        hosts: &'a [Host],
        key: &'a Key,
        progress: &'a mut dyn FnMut(fmt::Arguments<'_>),
    ) -> Self {
        Self { hosts, key, full_length: false, is_planned: false, surroundings: &(), progress }
    }
}

/// The host's other activity, as far as it affects probes.
pub trait Surroundings {
    /// Whether the host is running a test that loads the line.
    fn is_loaded(&self, now: Time) -> bool;

    /// Counts the IP-layer bytes of a probe sent or a reply received.
    fn count(&self, _direction: Direction, _bytes: u16) {}

    /// Notes that replies have stopped coming, or have come again.
    fn note_silence(&self, _now: Time, _is_silent: bool) {}

    /// What the host has seen of the line since the test began.
    fn evidence(&self, _now: Time) -> Evidence {
        Evidence::default()
    }
}

/// What a host saw of its line by other means than the probes.
#[derive(Debug, Clone, Default)]
pub struct Evidence {
    /// The times, in order, at which some host beyond the line was found to answer, or none was.
    pub reachability: Vec<(Time, bool)>,
    /// When the household was using the line, in order.
    pub cross_traffic: Vec<Range<Time>>,
}

/// A host that does nothing else.
impl Surroundings for () {
    fn is_loaded(&self, _: Time) -> bool {
        false
    }
}
