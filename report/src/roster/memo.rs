//! Reading a cell once, however many rows repeat it. A fleet has few tiers and dates.

use std::cell::RefCell;
use std::collections::BTreeMap;

const MAX_CELLS: usize = 4096;

/// What some cells were read as.
pub(super) struct Memo<T>(RefCell<BTreeMap<String, T>>);

impl<T> Default for Memo<T> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<T: Clone> Memo<T> {
    pub(super) fn get(&self, cell: &str, read: impl FnOnce() -> T) -> T {
        let mut known = self.0.borrow_mut();
        if let Some(value) = known.get(cell) {
            return value.clone();
        }
        if known.len() == MAX_CELLS {
            known.clear();
        }
        known.entry(cell.to_owned()).or_insert_with(read).clone()
    }
}
