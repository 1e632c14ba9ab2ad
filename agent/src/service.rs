//! `linegauge-agent run`: putting the parts together, and stopping them.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::time::Duration;

use anyhow::{Context, Result};
use jiff::Timestamp;
use linegauge_client::Client;
use linegauge_schemas::{Name, Token};
use linegauge_terminal::read_keys;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::Notify;

use crate::enrolment::{Enrolment, not_set_up};
use crate::local_plan;
use crate::runner::Runner;
use crate::signals::Signals;
use crate::store::{Store, setting};
use crate::sync::Sync;
use crate::system::System;

/// How long the controller may hold up the agent's start or its exit.
const BRIEF_CALL: Duration = Duration::from_secs(3);

/// How to run an agent.
#[derive(Debug, Clone, Default, clap::Args)]
#[non_exhaustive]
pub struct Options {
    /// The folder for the agent's identity, plans and records.
    #[arg(long, value_name = "DIR")]
    pub data: PathBuf,
    /// Join the controller that this token leads to. Not needed again once joined.
    #[arg(long, value_name = "TOKEN", env = "LINEGAUGE_JOIN", hide_env_values = true, conflicts_with = "plan", value_parser = linegauge_terminal::TokenParser)]
    pub join: Option<Token>,
    /// Run alone from this plan file. SIGHUP reads it again.
    #[arg(long, value_name = "FILE")]
    pub plan: Option<PathBuf>,
    /// The interface whose traffic `require.quiet` watches; it is remembered. Default: "auto",
    /// that of the default route.
    #[arg(long, value_name = "INTERFACE")]
    pub wan: Option<String>,
    /// The agent's name. Default: one that the controller picks.
    #[arg(long)]
    pub name: Option<Name>,
    /// Show peers the first key in this file, in place of the controller's.
    #[arg(long, value_name = "FILE")]
    pub key_file: Option<PathBuf>,
}

/// Runs an agent on the current thread until `stop` ends.
pub async fn run(options: Options, stop: impl Future<Output = ()>) -> Result<()> {
    let own_key =
        options.key_file.as_deref().map(read_keys).transpose()?.map(|mut keys| keys.swap_remove(0));
    let plan =
        options.plan.as_deref().map(|path| local_plan::read(path, Timestamp::now())).transpose()?;
    if plan.is_none() && options.join.is_none() && !Store::exists(&options.data) {
        return Err(not_set_up(&options));
    }
    let store = Store::open(&options.data)?;
    let _lock = lock(&options.data)?;

    let mut stop = pin!(stop);
    let enrol = async {
        Enrolment::decide(store.get(setting::ENROLMENT)?, &options).await?.complete(&store).await
    };
    let (identity, token) = tokio::select! {
        enrolled = enrol => enrolled?,
        () = &mut stop => return Ok(()),
    };
    plan.map(|plan| local_plan::adopt(&store, plan)).transpose()?;

    if let Some(wan) = &options.wan {
        store.put(setting::WAN, wan)?;
    }
    let wan = store.get(setting::WAN)?.filter(|wan| wan != "auto");

    let (signals, plans_changed) = (Signals::default(), Notify::new());
    let client = token.map(Client::new).transpose()?;
    let sync = client.map(|client| Sync {
        client,
        store: &store,
        signals: &signals,
        plans_changed: &plans_changed,
    });
    // The plans may have changed while the agent was down, and the old ones must not be run or
    // counted as missed. Any failure here comes up again, and is dealt with, in `sync.run`.
    if let Some(sync) = &sync {
        tokio::time::timeout(BRIEF_CALL, sync.pull()).await.ok();
    }
    let runner =
        Runner::new(System::new(wan, &plans_changed)?, &store, &signals, identity, own_key)?;
    let follow_plans = async {
        match (&sync, &options.plan) {
            (Some(sync), _) => sync.run().await,
            (None, Some(path)) => reload_on_hangup(path, &store, &plans_changed).await,
            (None, None) => std::future::pending().await,
        }
    };
    tokio::select! {
        failed = runner.run() => failed?,
        failed = follow_plans => failed?,
        () = stop => {}
    }

    store.close_interrupted()?;
    if let Some(sync) = sync
        && !matches!(tokio::time::timeout(BRIEF_CALL, sync.push()).await, Ok(Ok(())))
    {
        tracing::info!("some records will be delivered after the next start");
    }
    Ok(())
}

async fn reload_on_hangup(path: &Path, store: &Store, plans_changed: &Notify) -> Result<()> {
    let mut hangups = signal(SignalKind::hangup())?;
    while hangups.recv().await.is_some() {
        match local_plan::read(path, Timestamp::now()) {
            Ok(plan) => local_plan::adopt(store, plan)?,
            Err(error) => tracing::error!("keeping the plan as it is: {error:#}"),
        }
        plans_changed.notify_one();
    }
    Ok(())
}

/// Two agents on one folder would each run every slot.
fn lock(folder: &Path) -> Result<File> {
    let file = File::create(folder.join("agent.lock"))?;
    file.try_lock().ok().with_context(|| {
        format!("another agent is running on {}; stop it first", folder.display())
    })?;
    Ok(file)
}
