//! The two storage interfaces. The registry is small and needs transactions; the records are
//! many and only ever added to. They may live in different engines, so nothing joins them.

mod records;
mod registry;
pub(crate) mod sqlite;

pub(crate) use records::{RecordStore, Tally};
pub(crate) use registry::{
    Admission, Agent, Agents, Audit, Demanded, Keys, Orders, Registry, Roster, Search, Settings,
    StoredKey, Tokens, setting,
};
