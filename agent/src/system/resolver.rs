//! Resolving names, with the last addresses of each as a fallback for a resolver that is dead.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use crate::gateway::Addresses;

/// How long a test waits for the resolver if it has addresses to fall back on.
const TIMEOUT: Duration = Duration::from_secs(2);

const MAX_NAMES: usize = 64;

type LookUp = fn(&str) -> io::Result<Vec<IpAddr>>;

/// Its clones are the same resolver.
#[derive(Debug, Clone)]
pub(crate) struct Resolver {
    look_up: LookUp,
    names: Arc<Mutex<BTreeMap<String, Entry>>>,
    /// The new names that are being looked up in the background.
    learning: Arc<Mutex<BTreeSet<String>>>,
}

#[derive(Debug, Default)]
struct Entry {
    addresses: Vec<IpAddr>,
    /// Whether the latest lookup failed, or was given up.
    is_stale: bool,
    lookups: u8,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Resolved {
    pub(crate) addresses: Vec<IpAddr>,
    pub(crate) is_stale: bool,
}

impl Resolver {
    pub(crate) fn new(known: Addresses) -> Self {
        let entry = |(name, addresses)| (name, Entry { addresses, ..Entry::default() });
        let names = Mutex::new(known.into_iter().map(entry).collect());
        Self {
            look_up: linegauge_measure::egress::look_up,
            names: Arc::new(names),
            learning: Arc::default(),
        }
    }

    /// It blocks. Once the resolver has failed a name, lookups go on in the background, so that tests
    /// that follow each other are not held up.
    pub(crate) fn resolve(&self, name: &str) -> io::Result<Resolved> {
        let fresh = |addresses| Resolved { addresses, is_stale: false };
        if let Ok(address) = name.parse::<IpAddr>() {
            return Ok(fresh(vec![address.to_canonical()]));
        }
        let mut names = self.lock();
        let Some(entry) = names.get_mut(name) else {
            drop(names);
            return self.refresh(name).map(fresh);
        };
        let stale = Resolved { addresses: entry.addresses.clone(), is_stale: true };
        let patience = if entry.is_stale { Duration::ZERO } else { TIMEOUT };
        if entry.is_stale && entry.lookups > 0 {
            return Ok(stale);
        }
        entry.lookups = entry.lookups.saturating_add(1);
        drop(names);

        let (answer, answered) = mpsc::channel();
        let resolver = self.clone();
        let owned = name.to_owned();
        spawn(Box::new(move || {
            let found = resolver.refresh(&owned);
            if let Some(entry) = resolver.lock().get_mut(&owned) {
                entry.lookups = entry.lookups.saturating_sub(1);
            }
            answer.send(found).ok();
        }))?;
        if let Ok(Ok(addresses)) = answered.recv_timeout(patience) {
            return Ok(fresh(addresses));
        }
        if let Some(entry) = self.lock().get_mut(name).filter(|entry| entry.lookups > 0) {
            entry.is_stale = true;
        }
        Ok(stale)
    }

    /// Looks a name up in the background, unless its addresses are known.
    pub(super) fn learn(&self, name: &str) {
        let is_known = name.parse::<IpAddr>().is_ok() || self.lock().contains_key(name);
        if is_known || !lock(&self.learning).insert(name.to_owned()) {
            return;
        }
        let resolver = self.clone();
        let owned = name.to_owned();
        let look_up = move || {
            resolver.refresh(&owned).ok();
            lock(&resolver.learning).remove(&owned);
        };
        if spawn(Box::new(look_up)).is_err() {
            lock(&self.learning).remove(name);
        }
    }

    /// What is worth keeping for the agent's next start.
    pub(crate) fn known(&self) -> Addresses {
        self.lock().iter().map(|(name, entry)| (name.clone(), entry.addresses.clone())).collect()
    }

    fn refresh(&self, name: &str) -> io::Result<Vec<IpAddr>> {
        let found = (self.look_up)(name);
        let mut names = self.lock();
        if let Some(entry) = names.get_mut(name) {
            entry.is_stale = found.is_err();
        }
        let addresses = found?;
        if names.len() >= MAX_NAMES && !names.contains_key(name) {
            names.pop_first();
        }
        // A resolver that rotates its answers must not cause a write to flash each time.
        let entry = names.entry(name.to_owned()).or_default();
        if entry.addresses.is_empty() || !entry.addresses.iter().all(|old| addresses.contains(old))
        {
            entry.addresses.clone_from(&addresses);
        }
        Ok(addresses)
    }

    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, Entry>> {
        lock(&self.names)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn spawn(work: Box<dyn FnOnce() + Send>) -> io::Result<()> {
    std::thread::Builder::new().name("resolver".into()).spawn(work).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    const ADDRESS: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 1));

    #[test]
    fn a_dead_resolver_leaves_the_last_addresses_in_use_even_after_a_restart() {
        let live = Resolver { look_up: |_| Ok(vec![ADDRESS]), ..Resolver::new(Addresses::new()) };
        assert!(!live.resolve("peer.example").unwrap().is_stale);

        let refusing: LookUp = |_| Err(io::Error::other("refused"));
        let silent: LookUp = |_| loop {
            std::thread::park();
        };
        for look_up in [refusing, silent] {
            let dead = Resolver { look_up, ..Resolver::new(live.known()) };
            for _ in 0..2 {
                let expected = Resolved { addresses: vec![ADDRESS], is_stale: true };
                assert_eq!(dead.resolve("peer.example").unwrap(), expected);
            }
        }
        assert!(Resolver { look_up: refusing, ..live }.resolve("other.example").is_err());
    }
}
