//! Runs this host's ends of transfers, each on its own thread.

use std::io;

use super::watch::Watch;
use super::{End, EndLog, info, receive, send};
use crate::Stop;
use crate::cpu_usage::CpuUsage;

/// Runs one host's ends of some transfers at the same time, each to its finish.
pub fn run_together(ends: Vec<End<'_>>) -> io::Result<Vec<EndLog>> {
    std::thread::scope(|scope| {
        let start = |end| {
            let stop = Stop::current();
            scope.spawn(|| {
                stop.govern_this_thread();
                run(end)
            })
        };
        let running: Vec<_> = ends.into_iter().map(start).collect();
        running
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

fn run(End { transfer, sends, setup, streams, meterings }: End<'_>) -> io::Result<EndLog> {
    streams.iter().try_for_each(|stream| stream.set_nonblocking(true))?;
    let cpu_usage = CpuUsage::start();
    let mut watch = Watch::start();
    let log = if sends {
        let sent = send::send(transfer, streams, &mut watch)?;
        EndLog { bytes: sent.iter().map(|sent| sent.bytes).sum(), sent, ..EndLog::default() }
    } else {
        receive::receive(transfer, streams, &mut watch)?
    };
    drop(meterings);
    Ok(EndLog {
        setup,
        was_saturated: cpu_usage.is_saturated(),
        was_paused: watch.pauses.are_excessive(),
        stack: info::stack(),
        progress: watch.progress,
        ..log
    })
}
