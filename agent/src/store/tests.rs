//! The store on a real file that fails.

use std::fs;
use std::os::unix::fs::FileExt;

use jiff::Timestamp;
use linegauge_schemas::Secret;
use linegauge_schemas::record::{Outcome, Reason, Record};

use super::*;
use crate::identity::Enrolment;
use crate::period::Period;
use crate::scheduler::{Cursor, TrackId};
use crate::tests::{assigned, identity, time};

const PLAN: &str = "schedules: { s: { every: 1m, run: down } }";

/// Records of a plan's slots, each with its cursor.
fn missed(slots: std::ops::Range<usize>) -> Vec<(Record, Cursor)> {
    let assignment = assigned(1, "10:00", "UTC", PLAN).read().unwrap();
    let agent = identity();
    let all =
        assignment.slots(&agent, time("10:00"), Timestamp::MAX).take(slots.end).skip(slots.start);
    all.map(|slot| {
        let track = TrackId { assignment: 1, schedule: slot.schedule.clone() };
        (
            assignment.record(&agent.name, &slot, Outcome::Missed, Some(Reason::AgentDown)),
            Cursor { track, slot: slot.round.slot, tasks_done: 1 },
        )
    })
    .collect()
}

/// A folder with an agent that has 500 records.
fn used_folder() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open(folder.path()).unwrap();
    store
        .put(
            setting::ENROLMENT,
            &Enrolment::Standalone { name: identity().name, spread_key: Secret::sample() },
        )
        .unwrap();
    crate::local_plan::adopt(&store, assigned(1, "10:00", "UTC", PLAN)).unwrap();
    store.settle(&missed(0..500), None).unwrap();
    folder
}

fn waiting(store: &Store) -> u64 {
    store.undelivered().unwrap().0
}

#[test]
fn a_redelivery_includes_rejected_records_and_frees_slots_that_have_not_come() {
    let folder = used_folder();
    let store = Store::open(folder.path()).unwrap();
    let sent = store.waiting(500, usize::MAX).unwrap().into_iter().enumerate();
    let answers: Vec<_> = sent.map(|(index, (key, _))| (key, index % 2 == 0)).collect();
    store.acknowledge(&answers, time("19:00")).unwrap();
    assert_eq!(store.undelivered().unwrap(), (0, 250));
    store.deliver_again(time("19:00")).unwrap();
    assert_eq!(store.undelivered().unwrap(), (500, 0));

    store.deliver_again(time("12:00")).unwrap();
    let has_record = |slot| store.has_record(&missed(slot..slot + 1)[0].0).unwrap();
    assert!(has_record(119) && !has_record(499));
}

#[test]
fn a_full_or_read_only_file_loses_nothing_and_is_written_again_later() {
    for fault in ["PRAGMA max_page_count = 1", "PRAGMA query_only = TRUE"] {
        let folder = used_folder();
        let store = Store::open(folder.path()).unwrap();
        store.rows(fault, (), |_| Ok(())).unwrap();
        store.settle(&missed(500..1000), None).unwrap();
        assert_eq!(
            (waiting(&store), waiting(&Store::inspect(folder.path()).unwrap()), store.losses()),
            (1000, 500, 0)
        );
        store.try_disk_again();
        store.settle(&missed(1000..1001), None).unwrap();
        assert_eq!(waiting(&Store::inspect(folder.path()).unwrap()), 1001, "{fault}");
    }
}

#[test]
fn changes_that_were_put_off_outlast_a_full_disk() {
    let folder = used_folder();
    let store = Store::open(folder.path()).unwrap();
    let on_disk = || waiting(&Store::inspect(folder.path()).unwrap());
    let delivered: Vec<_> =
        store.waiting(7, usize::MAX).unwrap().into_iter().map(|(key, _)| (key, true)).collect();
    store.acknowledge(&delivered, time("11:00")).unwrap();
    assert!(
        store
            .atomically(|| store
                .deliver_again(time("23:00"))
                .and(Err::<(), _>(anyhow::anyhow!("on purpose"))))
            .is_err()
    );
    assert_eq!((waiting(&store), on_disk()), (493, 500));

    store.rows("PRAGMA max_page_count = 1", (), |_| Ok(())).unwrap();
    store.settle(&missed(500..1000), None).unwrap();
    assert_eq!((waiting(&store), on_disk()), (993, 500));
    store.try_disk_now();
    assert_eq!((on_disk(), store.losses()), (993, 0));
}

#[test]
fn a_file_that_another_program_keeps_locked_does_not_stop_the_agent() {
    let folder = used_folder();
    let store = Store::open(folder.path()).unwrap();
    store.rows("PRAGMA busy_timeout = 10", (), |_| Ok(())).unwrap();
    let other = Connection::open(folder.path().join(FILE)).unwrap();
    other.execute_batch("BEGIN IMMEDIATE").unwrap();
    store.settle(&missed(500..501), None).unwrap();
    drop(other);
    store.try_disk_again();
    assert_eq!(waiting(&Store::inspect(folder.path()).unwrap()), 501);
}

#[test]
fn whichever_page_is_damaged_the_agent_keeps_its_identity_and_knows_if_it_lost_records() {
    let original = used_folder();
    let pages = fs::metadata(original.path().join(FILE)).unwrap().len() / 4096;
    let mut most_saved = 0;
    for page in (0..20).chain((20..pages).step_by(7)) {
        let folder = tempfile::tempdir().unwrap();
        for name in [FILE, setting::BACKUP_FILE] {
            fs::copy(original.path().join(name), folder.path().join(name)).unwrap();
        }
        fs::File::options()
            .write(true)
            .open(folder.path().join(FILE))
            .unwrap()
            .write_all_at(&[0xa5; 4096], page * 4096)
            .unwrap();
        Store::open(folder.path()).unwrap().try_disk_now();

        let store = Store::open(folder.path()).unwrap();
        assert_eq!(
            store.get(setting::ENROLMENT).unwrap().unwrap().identity().unwrap().name,
            identity().name
        );
        assert_eq!((store.assignments().unwrap().len(), store.losses()), (1, 0), "page {page}");
        assert!(folder.path().join("agent.db.damaged").exists(), "page {page}");
        if waiting(&store) < 500 {
            assert!(
                store.get(setting::LOST).unwrap() == Some(true)
                    && store.cursors().unwrap().is_empty(),
                "page {page}"
            );
            most_saved = most_saved.max(waiting(&store));
        }
    }
    assert!(most_saved > 480);
}

#[test]
fn a_file_that_is_gone_or_empty_is_made_again_from_the_copy_of_the_identity() {
    for spoil in [|path: &Path| fs::remove_file(path), |path: &Path| fs::write(path, "")] {
        let folder = used_folder();
        spoil(&folder.path().join(FILE)).unwrap();
        let store = Store::open(folder.path()).unwrap();
        assert!(
            store.get(setting::ENROLMENT).unwrap().is_some()
                && store.get(setting::LOST).unwrap() == Some(true)
        );
    }
}

#[test]
fn a_corrupt_record_blocks_no_other() {
    let folder = used_folder();
    let store = Store::open(folder.path()).unwrap();
    store.execute("UPDATE records SET body = '{oops' WHERE rowid = 1", ()).unwrap();
    let batch = store.waiting(3, usize::MAX).unwrap();
    assert_eq!(
        batch.iter().map(|(_, record)| record.is_null()).collect::<Vec<_>>(),
        [true, false, false]
    );
}

#[test]
fn a_store_of_format_1_opens_whole_and_can_be_put_back() {
    let folder = tempfile::tempdir().unwrap();
    let old =
        linegauge_sqlite::open(&folder.path().join(FILE), Format::new(&FORMAT.migrations[..1]))
            .unwrap();
    let (record, _) = missed(0..1).remove(0);
    old.execute(
        "INSERT INTO records VALUES (?, ?, 'waiting', ?)",
        (record.id.as_str(), record.slot.as_second(), serde_json::to_string(&record).unwrap()),
    )
    .unwrap();
    old.execute("INSERT INTO usage VALUES ('p', '2026-03', 77)", ()).unwrap();
    drop(old);
    let store = Store::open(folder.path()).unwrap();
    assert_eq!(store.waiting(9, usize::MAX).unwrap()[0].1, serde_json::to_value(&record).unwrap());
    assert_eq!(store.usage(record.plan.as_ref(), &Period::around(record.slot)[1]).unwrap(), 77);

    store.rows("PRAGMA query_only = TRUE", (), |_| Ok(())).unwrap();
    store.settle(&missed(0..2), None).unwrap();
    store.try_disk_now();
    assert_eq!(waiting(&Store::inspect(folder.path()).unwrap()), 2);
}
