//! `linegauge-agent run`: starts the agent's parts, and shuts them down.

use std::fs::{DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use futures_util::future::LocalBoxFuture;
use jiff::Timestamp;
use linegauge_schemas::{Host, Token};
use linegauge_terminal::read_keys;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::timeout;

use crate::agent::Agent;
use crate::backoff::boot_delay;
use crate::enrolment::connect;
use crate::gateway::Gateway;
use crate::identity::Enrolment;
use crate::instance::new_instance;
use crate::options::Options;
use crate::store::{Store, setting};
use crate::sync::Sync;
use crate::system::{Network, System};
use crate::{local_plan, runner, saving};

/// How long a call to the controller may delay the agent's start or exit.
const CALL_TIMEOUT: Duration = Duration::from_secs(3);

/// Runs an agent on the current thread until `stop` ends. SIGHUP calls `reread`.
///
/// The future is boxed, so that it is compiled here once and not again in each caller's crate.
pub(crate) fn run<'a>(
    options: Options,
    reread: &'a dyn Fn() -> Result<Options>,
    stop: LocalBoxFuture<'a, ()>,
) -> LocalBoxFuture<'a, Result<()>> {
    Box::pin(serve(options, reread, stop))
}

async fn serve(
    options: Options,
    reread: &dyn Fn() -> Result<Options>,
    mut stop: LocalBoxFuture<'_, ()>,
) -> Result<()> {
    let hangups = signal(SignalKind::hangup())?;
    let own_key =
        options.key_file.as_deref().map(read_keys).transpose()?.map(|mut keys| keys.swap_remove(0));
    let plan =
        options.plan.as_deref().map(|path| local_plan::read(path, Timestamp::now())).transpose()?;
    if plan.is_none() && options.token().is_none() && !Store::exists(&options.data) {
        return Err(options.not_set_up());
    }
    let folder = lock(&options.data)?;
    let store = Store::open(&options.data)?;
    let network = Network::new(store.get(setting::ADDRESSES)?.unwrap_or_default());
    let system = System::new(options.data.clone(), network.clone())?;
    let instance = new_instance(system.boot_id(), &folder.metadata()?);

    let enrol = async {
        let enrolment = Enrolment::decide(&store, &options).await?;
        if !matches!(enrolment, Enrolment::Standalone { .. }) {
            tokio::time::sleep(boot_delay(system.uptime())).await;
        }
        enrolment.complete(&store).await
    };
    let (identity, token) = tokio::select! {
        enrolled = enrol => enrolled?,
        () = &mut stop => return Ok(()),
    };
    if let Some(wan) = &options.wan {
        store.put(setting::WAN, wan)?;
    }
    // It is no error, since a PPPoE interface appears only once the line is up.
    if let Some(wan) =
        store.get(setting::WAN)?.filter(|wan| wan != "auto" && system.routing().link(wan).is_none())
    {
        log::warn!("there is no interface named {wan:?}; tests are skipped until it appears");
    }

    let mut agent = Agent::new(
        system,
        &store,
        identity,
        token.as_ref().map(host_of).transpose()?,
        options.owner.clone(),
    )?;
    agent.own_key = own_key;
    plan.map(|plan| local_plan::adopt(&store, plan)).transpose()?;
    let client = token.map(|token| connect(token, &store)).transpose()?;
    let sync = client.zip(agent.contact.as_ref()).map(|(controller, contact)| Sync {
        agent: &agent,
        contact,
        controller: controller.with_instance(instance).with_network(Arc::new(network)),
    });
    let work = async {
        match &sync {
            Some(sync) => run_managed(sync).await,
            None => run_ledger(&agent).await,
        }
    };
    let ended = tokio::select! {
        failed = work => failed,
        failed = reload(hangups, &options, reread, &agent) => failed,
        failed = saving::save_on_request(&options.data, &agent) => failed,
        () = stop => Ok(()),
    };
    ended.and(store.close_interrupted().and_then(|()| store.save()))?;

    if let Some(sync) = sync
        && !matches!(timeout(CALL_TIMEOUT, sync.push()).await, Ok(Ok(())))
    {
        log::info!("some records will be delivered after the next start");
    }
    store.save()?;
    store.try_disk_now();
    Ok(())
}

pub(crate) async fn run_ledger(agent: &Agent<'_, impl Gateway>) -> Result<()> {
    tokio::try_join!(biased; runner::run(agent), saving::save_loop(agent)).map(drop)
}

/// Pulls before running any test: the plans may have changed while the agent was down, and the old
/// ones must not be run or counted as missed. If that pull fails, the next follows at once.
pub(crate) async fn run_managed(
    sync: &Sync<'_, impl Gateway, impl crate::sync::Controller>,
) -> Result<()> {
    let wait =
        timeout(CALL_TIMEOUT, sync.pull()).await.ok().and_then(Result::ok).unwrap_or_default();
    tokio::try_join!(biased; run_ledger(sync.agent), sync.run(wait)).map(drop)
}

async fn reload(
    mut hangups: Signal,
    options: &Options,
    reread: &dyn Fn() -> Result<Options>,
    agent: &Agent<'_, System>,
) -> Result<()> {
    while hangups.recv().await.is_some() {
        match reread() {
            Ok(options) => agent.configure(options.owner),
            Err(error) => log::error!("keeping the settings as they are: {error:#}"),
        }
        match options.plan.as_ref().map(|path| local_plan::read(path, agent.now())) {
            Some(Ok(plan)) => local_plan::adopt(agent.store, plan)?,
            Some(Err(error)) => log::error!("keeping the plan as it is: {error:#}"),
            None => {}
        }
        agent.wakeups.changed.notify_one();
    }
    Ok(())
}

fn host_of(token: &Token) -> Result<Host> {
    let authority = token.url.trim_start_matches("https://").split('/').next().unwrap_or_default();
    Ok(format!("{authority}:443").parse().or_else(|_| authority.parse())?)
}

/// Locks the data folder, since two agents on it would each run every slot. The lock is on the
/// folder itself, so it works on a read-only disk.
fn lock(folder: &Path) -> Result<File> {
    let opened = DirBuilder::new()
        .recursive(true)
        .mode(0o700)
        .create(folder)
        .and_then(|()| File::open(folder));
    let file = opened.with_context(|| format!("cannot use {}", folder.display()))?;
    file.try_lock().ok().with_context(|| {
        format!("another agent is running on {}; stop it first", folder.display())
    })?;
    Ok(file)
}
