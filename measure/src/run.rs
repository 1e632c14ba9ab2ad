//! Running a test of any method.

use std::fmt;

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
    fn count(&self, direction: Direction, bytes: u16);
}

/// A host that does nothing else.
impl Surroundings for () {
    fn is_loaded(&self, _: Time) -> bool {
        false
    }

    fn count(&self, _: Direction, _: u16) {}
}
