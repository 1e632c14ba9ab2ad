//! What the fleet is to run: plans and their revisions, suppressions, and tests on demand.

mod apply;
mod cache;
mod catalogue;
mod demands;
mod instructions;
mod suppressions;

use std::sync::Arc;

use tokio::sync::Mutex;

pub(crate) use catalogue::{Catalogue, Revision};

use crate::storage::Registry;
use cache::Cache;

pub(crate) struct Plans {
    registry: Registry,
    cache: Mutex<Arc<Cache>>,
}

impl Plans {
    pub(crate) fn new(registry: Registry) -> Self {
        Self { registry, cache: Mutex::default() }
    }
}
