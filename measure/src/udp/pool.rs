//! Pacing threads that share a peer's tests.

use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;

use nix::sys::eventfd::{EfdFlags, EventFd};

use super::reactor::Reactor;
use super::{Clock, Endpoint, Socket};

/// Threads that run endpoints to their end and then hand them back. They stop with the pool.
pub struct Pool<E> {
    workers: Vec<Worker<E>>,
}

type Done<E> = Box<dyn FnOnce(E) + Send>;
type Job<E> = (Socket, E, Done<E>);

struct Worker<E> {
    /// `None` tells the thread to stop.
    queue: mpsc::Sender<Option<Job<E>>>,
    shared: Arc<Shared>,
}

struct Shared {
    wakeup: EventFd,
    endpoints: AtomicUsize,
}

impl<E: Endpoint + Send + 'static> Pool<E> {
    /// Starts `threads` threads, which tell their endpoints the time by `clock`.
    pub fn start(threads: usize, clock: Clock) -> io::Result<Self> {
        let workers = (0..threads.max(1)).map(|_| {
            let (queue, arrivals) = mpsc::channel();
            let wakeup = EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?;
            let shared = Arc::new(Shared { wakeup, endpoints: 0.into() });
            let worker = Worker { queue, shared: shared.clone() };
            thread::Builder::new()
                .name("pacing".into())
                .spawn(move || work(&arrivals, &shared, clock))?;
            Ok(worker)
        });
        Ok(Self { workers: workers.collect::<io::Result<_>>()? })
    }

    /// Gives an endpoint to the thread that has the fewest, which calls `done` at its end.
    pub fn run(&self, socket: Socket, endpoint: E, done: impl FnOnce(E) + Send + 'static) {
        if let Some(worker) =
            self.workers.iter().min_by_key(|worker| worker.shared.endpoints.load(Ordering::Relaxed))
        {
            worker.shared.endpoints.fetch_add(1, Ordering::Relaxed);
            worker.send(Some((socket, endpoint, Box::new(done))));
        }
    }
}

impl<E> Worker<E> {
    fn send(&self, message: Option<Job<E>>) {
        if self.queue.send(message).is_err() || self.shared.wakeup.write(1).is_err() {
            log::error!("a pacing thread has stopped");
        }
    }
}

impl<E> Drop for Worker<E> {
    fn drop(&mut self) {
        self.send(None);
    }
}

fn work<E: Endpoint>(arrivals: &mpsc::Receiver<Option<Job<E>>>, shared: &Shared, clock: Clock) {
    let mut reactor = Reactor::new(clock);
    let mut endpoints = Vec::new();
    let mut on_end = Vec::new();
    loop {
        let woken =
            reactor.turn(&mut endpoints, Some(shared.wakeup.as_fd())).unwrap_or_else(|error| {
                log::error!("waiting for packets failed: {error}");
                true
            });
        if woken && shared.wakeup.read().is_ok() {
            for arrival in arrivals.try_iter() {
                let Some((socket, endpoint, done)) = arrival else { return };
                reactor.push(socket);
                endpoints.push(endpoint);
                on_end.push(done);
            }
        }
        while let Some(index) = endpoints.iter().position(|endpoint| endpoint.wake_at().is_none()) {
            reactor.swap_remove(index);
            on_end.swap_remove(index)(endpoints.swap_remove(index));
            shared.endpoints.fetch_sub(1, Ordering::Relaxed);
        }
    }
}
