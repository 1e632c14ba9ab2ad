//! What reaches the flash, and what a power cut costs.

use std::fs::{self, File};
use std::rc::Rc;

use super::*;

const MOST_BYTES_A_DAY: u64 = 5_000_000;
/// How often Linux writes dirty pages out.
const WRITEBACK: SignedDuration = SignedDuration::from_secs(30);

/// Whole pages that this thread has dirtied, or the bytes that it wrote where those are not counted.
fn written() -> u64 {
    let counts = fs::read_to_string("/proc/thread-self/io").unwrap();
    let count = |name| counts.lines().find_map(|line| line.strip_prefix(name)?.parse().ok());
    count("write_bytes: ").max(count("wchar: ")).unwrap()
}

/// A result of the real size and variety.
fn result(job: &Job) -> Conclusion {
    let text = linegauge_panel::made_up_result(&job.task.method(), &mut fastrand::Rng::new());
    let result = match job.task {
        Task::Latency(_) => Finding::Latency(serde_json::from_slice(&text).unwrap()),
        Task::Mbm(_) => Finding::Mbm(serde_json::from_slice(&text).unwrap()),
        _ => Finding::Capacity(serde_json::from_slice(&text).unwrap()),
    };
    Conclusion { result: Some(result), sent_bytes: 1000, ..ending(Outcome::Measured, None) }
}

#[test]
fn a_day_of_the_example_plan_writes_under_5_mb() {
    for (network, storage) in [(Network::Up, "500 kB"), (Network::Down, "8 MB")] {
        let folder = tempfile::tempdir().unwrap();
        let world = World::member("2026-03-02T00:00", "schedules: {}").in_folder(folder.path());
        world.apply(include_str!("../../../examples/plan.yaml"));
        // By the second day, old records make way for new, or else the allowance is spent.
        world.configure(&format!("storage: {storage}\nsave_every: 1h"));
        world.set().peer = Box::new(result);
        world.set().prober = Some(result);
        world.change_at("2026-03-02T00:01", move |state| state.network = network);

        let (day, before) = (time("2026-03-03T00:00"), Rc::new(std::cell::Cell::new(0)));
        let files = Rc::new(
            ["agent.db-wal", "agent.db-shm"]
                .map(|name| File::open(folder.path().join(name)).unwrap()),
        );
        for step in 0..2880 {
            let (files, before) = (files.clone(), before.clone());
            let write_back = move |_: &mut _| {
                files.iter().for_each(|file| file.sync_data().unwrap());
                before.set(if step == 0 { written() } else { before.get() });
            };
            world.at_time(day + WRITEBACK * step, Event::Change(Box::new(write_back)));
        }
        world.run_until("2026-03-04T00:00");

        let bytes = written() - before.get();
        let tests = world.set().tests.iter().filter(|test| test.began >= day).count();
        println!("with the network {network:?}: {bytes} bytes for {tests} tests");
        assert!(tests >= 1440 + 19 && (500_000..MOST_BYTES_A_DAY).contains(&bytes));
    }
}

const PROBES: &str = "schedules: { s: { every: 1m, spread: 0, run: ping } }";

#[test]
fn a_power_cut_in_an_outage_costs_only_the_test_that_was_running() {
    let world = World::member("09:59:59", PROBES);
    world.configure("save_every: 1h");
    world.change_at("10:20", |state| state.network = Network::Down);
    world.run_until("10:40:02");
    world.set().network = Network::Up;
    world.run(time("10:40:30"), time("10:40:40"));
    let ledger = lines(&world.central());
    assert!(ledger[..40].iter().all(|line| line.ends_with("measured")), "{ledger:?}");
    assert_eq!(ledger[40..], ["10:40 ping missed agent-down"]);
}

#[test]
fn in_a_long_absence_a_power_cut_costs_at_most_half_an_hour() {
    let world = World::new("00:00", "UTC", PROBES);
    world.configure("save_every: 1h");
    world.run_until("05:55");
    assert!((325..350).contains(&world.records().len()), "{}", world.records().len());
}
