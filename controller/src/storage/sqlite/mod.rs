//! Both stores in SQLite, a file each.

mod database;
mod records;
mod registry;

pub(crate) use records::SqliteRecords;
pub(crate) use registry::SqliteRegistry;
