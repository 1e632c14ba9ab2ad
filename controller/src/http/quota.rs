//! Bounding how many of something are in use, in all and by any one holder.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::sync::{Arc, Mutex};

use crate::threads::lock;

/// A number of permits, of which one holder may have only so many.
pub(super) struct Quota<K> {
    max: u32,
    max_each: u32,
    taken: Mutex<(u32, HashMap<K, u32>)>,
}

/// It is given back when dropped.
pub(super) struct Permit<K: Hash + Eq + Clone> {
    quota: Arc<Quota<K>>,
    holder: K,
}

impl<K: Hash + Eq + Clone> Quota<K> {
    pub(super) fn new(max: u32, max_each: u32) -> Arc<Self> {
        Arc::new(Self { max, max_each, taken: Mutex::default() })
    }

    pub(super) fn take(self: &Arc<Self>, holder: K) -> Option<Permit<K>> {
        let (all, each) = &mut *lock(&self.taken);
        if *all >= self.max || each.get(&holder).is_some_and(|held| *held >= self.max_each) {
            return None;
        }
        *all += 1;
        *each.entry(holder.clone()).or_default() += 1;
        Some(Permit { quota: self.clone(), holder })
    }
}

impl<K: Hash + Eq + Clone> Permit<K> {
    /// Whether over half of all permits, or of those that its holder may have, are taken.
    pub(super) fn is_crowded(&self) -> bool {
        let (all, each) = &*lock(&self.quota.taken);
        *all > self.quota.max / 2 || each[&self.holder] > self.quota.max_each / 2
    }
}

impl<K: Hash + Eq + Clone> Drop for Permit<K> {
    fn drop(&mut self) {
        let (all, each) = &mut *lock(&self.quota.taken);
        *all -= 1;
        if let Entry::Occupied(mut held) = each.entry(self.holder.clone()) {
            *held.get_mut() -= 1;
            if *held.get() == 0 {
                held.remove();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn permits_are_limited_in_all_and_for_each_and_come_back() {
        let permits = Quota::new(3, 2);
        let mut held: Vec<_> = "aaabc".chars().map(|holder| permits.take(holder)).collect();
        assert_eq!(
            held.iter().map(Option::is_some).collect::<Vec<_>>(),
            [true, true, false, true, false]
        );
        held.clear();
        assert_eq!(*lock(&permits.taken), (0, HashMap::new()));
    }
}
