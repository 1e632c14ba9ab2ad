//! Whether a store takes writes.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;

use crate::refusal::Refusal;
use crate::threads::lock;

#[derive(Default)]
pub(crate) struct WriteHealth {
    failures: AtomicU64,
    fault: Mutex<Option<String>>,
}

impl WriteHealth {
    /// Counts a write if it failed. A client's mistake is no failure of the store.
    pub(crate) fn count<T>(&self, result: &Result<T>) {
        if result.as_ref().is_err_and(|error| !error.is::<Refusal>()) {
            self.failures.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Takes a write as the sign of how the store is. Returns whether that has changed.
    pub(crate) fn judge_by<T>(&self, result: &Result<T>) -> bool {
        let fault = result.as_ref().err().map(|error| format!("{error:#}"));
        std::mem::replace(&mut *lock(&self.fault), fault).is_some() != result.is_err()
    }

    /// How many writes have failed in this process.
    pub(crate) fn failures(&self) -> u64 {
        self.failures.load(Ordering::Relaxed)
    }

    /// Why it takes no writes, if it does not.
    pub(crate) fn fault(&self) -> Option<String> {
        lock(&self.fault).clone()
    }
}
