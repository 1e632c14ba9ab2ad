//! A controller's files, lost, emptied and mixed up.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use super::*;

/// The folder of a controller that has run and stopped.
fn installation(scratch: &Scratch, name: &str) -> String {
    let data = scratch.path(name);
    start_and_stop(&data);
    data
}

fn start_and_stop(data: &str) {
    let controller = serve(data, "127.0.0.1:0");
    controller.logged("listening on ");
    controller.interrupt();
}

/// The files' contents, but for the index of a log, which any reader rebuilds.
fn files(folder: &str) -> BTreeMap<String, Vec<u8>> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let named = paths.map(|path| (path.display().to_string(), fs::read(&path).unwrap()));
    named.filter(|(name, _)| !name.ends_with("-shm")).collect()
}

/// Puts a database of one folder into another, with its log.
fn transplant(file: &str, from: &str, to: &str) {
    for suffix in ["", "-wal", "-shm"] {
        fs::remove_file(format!("{to}/{file}{suffix}")).ok();
        fs::copy(format!("{from}/{file}{suffix}"), format!("{to}/{file}{suffix}")).ok();
    }
}

#[track_caller]
fn assert_refused(data: &str, fault: &str, remedy: &str) {
    let before = files(data);
    let backup = format!("backup {data}-backup");
    for command in ["agents", "serve --listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0", &backup] {
        let message = fails_with(1, &format!("linegauge {command} --data {data}"));
        assert!(message.contains(fault) && message.contains(remedy), "{message}");
    }
    assert!(files(data) == before && !Path::new(&format!("{data}-backup")).exists());
}

#[test]
fn a_missing_foreign_or_older_database_is_refused_and_nothing_is_changed() {
    let scratch = Scratch::new();
    let whole = installation(&scratch, "whole");
    let other = installation(&scratch, "other");
    let copy = |name: &str| {
        run(&format!("cp -r {whole} {}", scratch.path(name)));
        scratch.path(name)
    };
    let older = copy("older");
    start_and_stop(&whole);

    for (file, remedy) in [("records.db", "redeliver"), ("registry.db", "linegauge restore")] {
        let data = copy(&format!("lost-{file}"));
        fs::remove_file(format!("{data}/{file}")).unwrap();
        assert_refused(&data, &format!("{file} is missing or empty"), remedy);
        fs::write(format!("{data}/{file}"), "").unwrap();
        assert_refused(&data, &format!("{file} is missing or empty"), remedy);

        transplant(file, &scratch.path("nowhere"), &data);
        fs::write(format!("{data}/{file}"), [0xa5; 5000]).unwrap();
        assert_refused(&data, "not a database", "linegauge restore");

        transplant(file, &other, &data);
        assert_refused(&data, "from another installation", "redeliver");
        transplant(file, &older, &data);
        assert_refused(&data, &format!("{file} is an older copy"), "redeliver");
        assert!(run(&format!("linegauge redeliver --data {data}")).contains("is an older copy"));
        start_and_stop(&data);
    }

    let data = copy("both-lost");
    for file in ["records.db", "registry.db"] {
        transplant(file, &scratch.path("nowhere"), &data);
    }
    assert_refused(&data, "a controller has run here before", "linegauge restore");
    assert!(fails_with(1, &format!("linegauge redeliver --data {data}")).contains("new folder"));
}

#[test]
fn a_released_folder_that_has_lost_a_database_is_refused_unmigrated() {
    let scratch = Scratch::new();
    for (kept, lost) in [("registry.db", "records.db"), ("records.db", "registry.db")] {
        let data = scratch.path(kept);
        run(&format!("install -D -t {data} tests/release/0.1.0/controller/{kept}.gz"));
        run(&format!("gunzip {data}/{kept}.gz"));
        assert_refused(&data, &format!("{lost} is missing or empty"), "linegauge restore");
    }
}

#[test]
fn a_restore_that_is_killed_leaves_a_folder_that_is_refused() {
    let scratch = Scratch::new();
    let backup = scratch.path("backup");
    run(&format!("linegauge backup {backup} --data {}", installation(&scratch, "whole")));
    // The restore waits for ever to read this, its first file.
    fs::remove_file(format!("{backup}/authority.crt")).unwrap();
    run(&format!("mkfifo {backup}/authority.crt"));

    let data = scratch.path("restored");
    let restore = Service::start(&format!("linegauge restore {backup} --data {data}"));
    eventually("the restore to begin", || fs::read_dir(&data).ok()?.next()?.ok());
    drop(restore);
    assert_refused(&data, "has not finished", "run the command again");
    assert!(fails_with(1, &format!("linegauge redeliver --data {data}")).contains("not finished"));
}

#[test]
fn records_that_are_deleted_come_back_once_their_loss_is_accepted() {
    let mut fleet = Fleet::start("127.0.0.91", |peer| fleet::plan(peer, "2s"));
    let _agent = Service::start(&fleet.agent_command());
    wait_for_new(&fleet.results(), has_result);
    let before = whole_ledger(&fleet.data);

    fs::remove_file(format!("{}/records.db", fleet.data)).unwrap();
    let ready = fleet.controller.logged("metrics are at ").replace("/metrics", "/readyz");
    eventually("it to be not ready", || fetch(&ready).filter(|why| why.contains("been deleted")));
    let redeliver = format!("linegauge redeliver --data {}", fleet.data);
    assert!(fails_with(1, &redeliver).contains("stop it first"));
    drop(fleet.controller);

    assert!(run(&redeliver).contains("records.db is missing or empty"));
    fleet.controller = serve(&fleet.data, &fleet.address);
    let after = whole_ledger(&fleet.data);
    assert!(before.iter().all(|(id, record)| after[id] == *record));
    assert!(!run(&redeliver).contains("Accepted"));
    let audit = fleet.run("audit");
    assert_eq!(audit.matches("accepted that").count(), 1);
    assert_eq!(audit.matches("send their records again").count(), 2);
}
