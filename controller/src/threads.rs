//! Small helpers for work that is shared between threads.

use std::sync::{Mutex, MutexGuard, PoisonError};

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Locks a mutex, even if a thread panicked while holding it: one request must not fail the rest.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
