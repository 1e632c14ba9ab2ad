//! The thread that carries frames between two interfaces as a line would.

use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::Result;
use linegauge_measure::udp::{Clock, Time};
use nix::poll::{PollFd, PollFlags, ppoll};

use super::frame;
use super::tap::Tap;
use crate::link::{Line, Link, Totals};
use crate::transit::Transit;

const FRAME_BYTES: usize = 1500 + frame::HEADER_BYTES;

/// Buffers are touched before the first packet and then reused, since a first touch can stall.
const SPARE_FRAMES: usize = 8192;

/// Frames are released together when they are due within this of each other.
const STEP: Duration = Duration::from_micros(100);

/// Frames read at a time, so that a flood does not hold up those that are due.
const READ_BATCH: usize = 64;

/// How often an idle wire looks to see if it should stop.
const IDLE: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub(super) struct Wire {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Debug, Default)]
struct Shared {
    stop: AtomicBool,
    totals: Mutex<[Totals; 2]>,
}

impl Wire {
    /// `taps` has the ISP's side and then the home's, for each subscriber of the line's segment.
    pub(super) fn start(taps: Vec<Tap>, line: &Line) -> Result<Self> {
        let shared = Arc::new(Shared::default());
        let spare = vec![vec![1; FRAME_BYTES]; SPARE_FRAMES];
        let mut forwarder = Forwarder {
            clock: Clock::start(),
            taps,
            links: line.links(fastrand::u64(..)),
            transit: Default::default(),
            spare,
        };
        let seen = shared.clone();
        let thread = thread::Builder::new().name("wire".into()).spawn(move || {
            while !seen.stop.load(Ordering::Relaxed) {
                forwarder.turn();
                *seen.totals.lock().unwrap_or_else(PoisonError::into_inner) =
                    forwarder.links.each_ref().map(Link::totals);
            }
        })?;
        Ok(Self { shared, thread: Some(thread) })
    }

    pub(super) fn totals(&self) -> [Totals; 2] {
        *self.shared.totals.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        self.shared.stop.store(true, Ordering::Relaxed);
        if let Some(thread) = self.thread.take() {
            thread.join().ok();
        }
    }
}

/// Direction 0 is downstream. A tap's index is twice its subscriber's, plus the direction that it feeds.
struct Forwarder {
    clock: Clock,
    taps: Vec<Tap>,
    links: [Link; 2],
    /// Each frame with the tap that it leaves by.
    transit: [Transit<(usize, Vec<u8>)>; 2],
    spare: Vec<Vec<u8>>,
}

impl Forwarder {
    fn turn(&mut self) {
        let now = self.clock.now();
        let next = self.transit.iter().filter_map(Transit::next_at).min();
        let wait = next.map_or(IDLE, |at| (at - now).clamp(STEP, IDLE));
        let mut watched: Vec<_> =
            self.taps.iter().map(|tap| PollFd::new(tap.as_fd(), PollFlags::POLLIN)).collect();
        let woken = ppoll(&mut watched, Some(wait.into()), None).is_ok();
        let mut readable: Vec<_> =
            (0..watched.len()).filter(|tap| woken && watched[*tap].any() == Some(true)).collect();
        // Subscribers that were always read in one order would always meet a full queue in it.
        fastrand::shuffle(&mut readable);
        (0..2).for_each(|direction| self.release(direction));
        readable.into_iter().for_each(|tap| self.ingest(tap));
    }

    fn ingest(&mut self, tap: usize) {
        let (now, wall) = self.clock.now_and_wall();
        let mut buffer = [0; FRAME_BYTES];
        for _ in 0..READ_BATCH {
            let Some((length, arrived)) = self.taps[tap].receive(&mut buffer) else { return };
            self.offer(tap, now + (arrived - wall) - (wall - arrived), &mut buffer[..length]);
        }
    }

    fn offer(&mut self, tap: usize, arrived: Time, frame: &mut [u8]) {
        let direction = tap % 2;
        let Some(ecn) = frame::ecn(frame) else { return };
        let Some(delivery) = self.links[direction].offer_of(
            tap / 2,
            arrived,
            frame.len() - frame::HEADER_BYTES,
            ecn,
        ) else {
            return;
        };
        if delivery.marked {
            frame::mark(frame);
        }
        for _ in 0..=usize::from(delivery.duplicated) {
            let mut copy = self.spare.pop().unwrap_or_default();
            copy.clear();
            copy.extend_from_slice(frame);
            self.transit[direction].push(delivery.at, (tap ^ 1, copy));
        }
    }

    fn release(&mut self, direction: usize) {
        let now = self.clock.now();
        while let Some((_, (tap, frame))) = self.transit[direction].pop_due(now) {
            // The far interface may be down, and then the frame is lost as on a real wire.
            self.taps[tap].send(&frame).ok();
            self.spare.push(frame);
        }
    }
}
