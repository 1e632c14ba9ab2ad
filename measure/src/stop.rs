//! Ending a test early, from another thread.

use std::cell::RefCell;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

thread_local! {
    static CURRENT: RefCell<Stop> = RefCell::default();
}

/// A cancellation flag that makes a test fail at its next step. It is thread-local, so that the
/// methods need not pass it down to the few loops that move their traffic.
#[derive(Debug, Clone, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    /// Applies this flag to every test that the calling thread runs.
    pub fn govern_this_thread(self) {
        CURRENT.set(self);
    }

    /// Cancels those tests.
    pub fn request(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub(crate) fn current() -> Self {
        CURRENT.with_borrow(Self::clone)
    }

    pub(crate) fn check() -> io::Result<()> {
        match CURRENT.with_borrow(|stop| stop.0.load(Ordering::Relaxed)) {
            true => Err(io::Error::other("it was stopped")),
            false => Ok(()),
        }
    }
}
