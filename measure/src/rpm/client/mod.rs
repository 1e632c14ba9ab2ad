//! The responsiveness client: loads the line, probes its latency, and reports the result.

mod algorithm;
mod connection;
mod discovery;
mod idle;
mod load;
mod run;
mod score;
mod trust;
mod verdict;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use linegauge_schemas::Host;
use linegauge_schemas::methods::rpm::{RpmInterval, RpmResult, RpmTask};
use linegauge_schemas::record::Reason;

use crate::{Conclusion, Failure, Key, Stop};
use discovery::Service;
use run::Run;

/// A responsiveness test to run.
#[derive(Debug, Clone, Copy)]
pub struct Request<'a> {
    /// Its settings, which must be valid.
    pub task: &'a RpmTask,
    /// The servers, in the order to try them, unless the task has a URL.
    pub hosts: &'a [Host],
    /// The key to present.
    pub key: &'a Key,
    /// Accept any certificate from a Linegauge peer that has no keys. The other methods do not
    /// authenticate such a peer either.
    pub trusts_open_peers: bool,
}

/// Runs a test on the calling thread, calling `progress` as each interval ends.
pub fn measure(request: Request<'_>, progress: impl FnMut(&RpmInterval)) -> Conclusion<RpmResult> {
    let runtime = match tokio::runtime::Builder::new_current_thread().enable_all().build() {
        Ok(runtime) => runtime,
        Err(error) => {
            return Failure::new(Reason::Interrupted, format!("cannot start: {error}"))
                .conclusion();
        }
    };
    let test = async {
        Run::new(request.task, Arc::new(Service::find(request).await?)).complete(progress).await
    };
    let ended = runtime.block_on(async {
        tokio::select! {
            ended = test => ended,
            failure = stopped() => Err(failure),
        }
    });
    // A name lookup that hangs must not hold up the result.
    runtime.shutdown_background();
    ended.unwrap_or_else(Failure::conclusion)
}

async fn stopped() -> Failure {
    loop {
        if let Err(error) = Stop::check() {
            return Failure::new(Reason::Interrupted, error.to_string());
        }
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
}
