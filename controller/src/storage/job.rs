//! Work on a connection, with its types erased. The code that finds a connection and a thread for
//! it is large, and would otherwise be compiled again for every query.

use std::any::Any;

use anyhow::Result;

pub(super) type Output = Box<dyn Any + Send>;

/// Work on a connection of type `C`.
pub(super) type Job<C> = Box<dyn FnOnce(&C) -> Result<Output> + Send>;

pub(super) fn boxed<T: Send + 'static>(value: T) -> Output {
    Box::new(value)
}

pub(super) fn unboxed<T: 'static>(output: Output) -> T {
    *output.downcast().expect("a job's output has the type that the job returned")
}
