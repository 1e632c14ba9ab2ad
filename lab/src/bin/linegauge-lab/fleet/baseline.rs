//! The baseline for ingest: SQLite alone, on the same disk, with the same records, batches and
//! durability, and no network, parsing or checks.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use linegauge_lab::fleet::{BATCH_RECORDS, Fleet, Size};
use rusqlite::Connection;

const MAX_RECORDS: usize = 200_000;

pub(super) async fn records_per_second(folder: &Path, fleet: &Fleet, size: Size) -> Result<f64> {
    std::fs::create_dir_all(folder)?;
    let scratch = tempfile::tempdir_in(folder)?;
    let mut database = Connection::open(scratch.path().join("bare.db"))?;
    database.execute_batch("PRAGMA journal_mode = wal; PRAGMA synchronous = full; CREATE TABLE records (id INTEGER PRIMARY KEY, json TEXT)")?;
    let assignment = fleet.assignment(0, &mut None).await?;
    let mut records =
        (0..size.agents).flat_map(|number| fleet.backlog(number, &assignment)).take(MAX_RECORDS);
    let mut count = 0;
    let mut time = Duration::ZERO;
    while let batch @ [_, ..] = &records.by_ref().take(BATCH_RECORDS).collect::<Vec<_>>()[..] {
        let began = Instant::now();
        let transaction = database.transaction()?;
        for json in batch {
            count += transaction
                .prepare_cached("INSERT INTO records VALUES (NULL, ?)")?
                .execute([json])?;
        }
        transaction.commit()?;
        time += began.elapsed();
    }
    Ok(count as f64 / time.as_secs_f64())
}
