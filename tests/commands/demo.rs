//! The demo, on loopback. The namespace suite runs it on emulated lines.

use super::*;

#[test]
fn the_demo_shows_results_a_skip_metrics_and_reports_and_cleans_up() {
    let demo = Service::start("linegauge demo --loopback");
    let (metrics, data) = (demo.logged("Metrics:  "), demo.logged("--data "));
    demo.logged("delivered of a fixed");
    demo.logged("skipped       cross-traffic");
    assert!(demo.log().contains("does not measure your Internet connection"));
    assert!(fetch(&metrics).unwrap().contains("linegauge_capacity_max_bps_bucket"));
    let operate = |command: &str| run(&format!("linegauge {command} --data {data}"));
    let table = operate("report --profile caf --by isp");
    assert!(
        table.contains("(12 simulated)") && table.contains("cannot tell from this coverage"),
        "{table}"
    );
    assert!(operate("report --format html").contains("<strong>Simulated."));
    let slots = operate("results --json --agent simulated-004").lines().count();
    assert_eq!(operate("export --format csv --agent simulated-004").lines().count(), slots + 1);

    demo.interrupt();
    assert!(!std::path::Path::new(&data).parent().unwrap().exists());
}
