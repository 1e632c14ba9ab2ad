//! The operations common to every task, whatever its method.

use std::time::Duration;

use super::description::{Description, Load, Sharing, TaskSpec};
use super::direction::Direction;
use super::list::Task;
use super::setting::InvalidSetting;
use crate::Name;
use crate::units::BitRate;

/// Time for lookups, handshakes, second hosts and reports, on top of the traffic.
const SETUP_ALLOWANCE: Duration = Duration::from_mins(3);

/// An estimate of one test's load.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// The bytes that it sends downstream.
    pub down_bytes: f64,
    /// The bytes that it sends upstream.
    pub up_bytes: f64,
    /// Its duration.
    pub seconds: f64,
}

impl Task {
    /// Whether this release's agent can run the task. It records any other as skipped.
    pub fn is_supported(&self) -> bool {
        self.spec().is_some()
    }

    /// Its method's description, unless the task is unreadable.
    pub fn description(&self) -> Option<&'static Description> {
        self.spec().and(self.method().description())
    }

    /// How it shares the line. An unreadable task is taken to fill it.
    pub fn sharing(&self) -> Sharing {
        self.description().map_or(Sharing::Fills, |description| description.sharing)
    }

    /// Whether the task needs the line to itself. Such tests never overlap.
    pub fn loads_the_line(&self) -> bool {
        self.sharing() == Sharing::Fills
    }

    /// Checks that the settings are in range and agree with each other.
    pub fn validate(&self) -> Result<(), InvalidSetting> {
        self.spec().map_or(Ok(()), TaskSpec::validate)
    }

    /// Checks that a peer with this many hosts is enough.
    pub fn validate_hosts(&self, hosts: usize) -> Result<(), InvalidSetting> {
        self.spec().map_or(Ok(()), |spec| spec.validate_hosts(hosts))
    }

    /// A warning about settings that are valid, but probably not intended.
    pub fn warning(&self) -> Option<String> {
        self.spec()?.warning()
    }

    /// The entry of the plan's `peers` to measure against.
    pub fn peer(&self) -> Option<&Name> {
        self.spec()?.peer()
    }

    /// The server to measure against in place of a peer.
    pub fn url(&self) -> Option<&str> {
        self.spec()?.url()
    }

    /// The direction under test, for methods that have one.
    pub fn direction(&self) -> Option<Direction> {
        self.spec()?.direction()
    }

    /// The usual cost on a clean line of these rates.
    pub fn cost(&self, down: BitRate, up: BitRate) -> Cost {
        let tested = self.direction().unwrap_or(Direction::Both);
        let load = |direction, line| match self.spec() {
            Some(spec) if tested.each().any(|each| each == direction) => spec.load(line),
            _ => Load::default(),
        };
        let down = load(Direction::Down, down);
        let up = load(Direction::Up, up);
        Cost { down_bytes: down.bytes, up_bytes: up.bytes, seconds: down.seconds.max(up.seconds) }
    }

    /// A test that is still running after this long has hung.
    pub fn time_limit(&self) -> Duration {
        self.spec().map_or(Duration::ZERO, TaskSpec::max_traffic_duration) + SETUP_ALLOWANCE
    }
}
