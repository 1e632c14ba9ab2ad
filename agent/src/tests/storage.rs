//! A long time offline, in little room.

use linegauge_schemas::record::Abridgement;

use super::*;

const BUSY: &str = "
controller: { stop_load_after: 60d }
schedules:
  speed: { every: 1h, run: [down, up] }
  watch: { every: 10m, run: ping }
";
const SLOTS_A_DAY: usize = 48 + 144;

fn offline_until(end: &str, storage: &str) -> World {
    let world = World::member("2026-02-28T23:59:59", BUSY);
    world.configure(&format!("storage: {storage}"));
    world.change_at("2026-03-01T00:00", |state| state.network = Network::Down);
    world.run_until(end);
    world
}

fn deliver(world: &World, until: &str) -> Vec<Record> {
    world.set().network = Network::Up;
    world.run_until(until);
    world.central()
}

#[test]
fn detail_is_shed_first_and_every_figure_stays() {
    let (world, mut days) = (offline_until("2026-03-01T23:59", "500 kB"), 1);
    while world.records().iter().all(|record| record.abridged.is_none()) {
        days += 1;
        world.run_until(&format!("2026-03-{days:02}T23:59"));
    }
    assert!(world.store.size().unwrap() <= 500_000);
    let records = deliver(&world, &format!("2026-03-{days:02}T23:59:59"));
    let speeds: Vec<_> = records
        .iter()
        .filter_map(|record| Some((record.abridged.clone(), record.capacity()?)))
        .collect();
    let (oldest, newest) = (&speeds[0], speeds.last().unwrap());
    assert_eq!(
        (speeds.len(), &oldest.0, &newest.0),
        (days * 48, &Some(Abridgement::Summary), &None)
    );
    assert!(
        oldest.1.main.intervals.is_empty()
            && oldest.1.modes == newest.1.modes
            && oldest.1.max_bps == newest.1.max_bps
    );
}

#[test]
fn a_month_offline_fits_in_half_a_megabyte_and_every_slot_arrives() {
    let world = offline_until("2026-03-31T23:59", "500 kB");
    assert!(world.store.size().unwrap() <= 500_000);
    assert_eq!(world.store.undelivered().unwrap().0 as usize, 31 * SLOTS_A_DAY);
    let records = deliver(&world, "2026-03-31T23:59:59");
    assert!(
        records.len() == 31 * SLOTS_A_DAY
            && records.iter().all(|record| record.outcome == Outcome::Measured)
    );
    let oldest = records.iter().find(|record| record.task.as_str() == "down").unwrap();
    assert_eq!(oldest.abridged, Some(Abridgement::Headline));
    assert!(
        oldest.result.as_ref().unwrap()["sustained_bps"].as_u64().unwrap().abs_diff(2_000_000)
            < 20_000
    );
}

#[test]
fn when_even_that_is_too_much_the_count_of_every_outcome_is_kept() {
    let world = World::new(
        "2026-03-01T00:00",
        "UTC",
        "schedules: { s: { every: 30s, run: [down, later] } }",
    );
    world.configure("storage: 500 kB");
    world.run(time("2026-03-21T00:00"), time("2026-03-21T00:59:59"));
    let dropped = world.store.dropped().unwrap();
    assert_eq!(
        (dropped.len(), dropped[0].outcome.as_str(), dropped[0].reason.as_deref()),
        (1, "missed", Some("agent-down"))
    );
    assert_eq!(dropped[0].count as usize + world.records().len(), (20 * 24 + 1) * 120 * 2);
}
