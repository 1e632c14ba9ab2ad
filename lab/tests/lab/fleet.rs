//! `linegauge-lab fleet`.

#[test]
fn a_small_fleet_delivers_everything_and_a_used_folder_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let mut fleet = std::process::Command::new(env!("CARGO_BIN_EXE_linegauge-lab"));
    fleet
        .args(["fleet", "--agents", "7", "--records", "3000", "--json", "--data"])
        .arg(folder.path());
    let figures: serde_json::Value =
        serde_json::from_slice(&fleet.output().unwrap().stdout).unwrap();
    assert!(
        figures["lost"] == 0
            && figures["duplicated"] == 0
            && figures["records_per_second"].as_f64() > Some(0.0),
        "{figures}"
    );

    let store = rusqlite::Connection::open(folder.path().join("records.db")).unwrap();
    assert_eq!(
        store.query_row("SELECT count(DISTINCT id) FROM records", [], |row| row.get(0)),
        Ok(3000)
    );
    assert_eq!(fleet.output().unwrap().status.code(), Some(2));
}
