//! The demo, on loopback. The namespace suite runs it on emulated lines.

use super::*;

#[test]
fn the_demo_shows_results_a_skip_and_its_metrics_and_cleans_up() {
    let demo = Service::start("linegauge demo --loopback");
    let (metrics, data) = (demo.logged("Metrics:  "), demo.logged("--data "));
    demo.logged("delivered of a fixed");
    demo.logged("skipped       cross-traffic");
    assert!(demo.log().contains("does not measure your Internet connection"));
    assert!(fetch(&metrics).unwrap().contains("linegauge_capacity_max_bps_bucket"));
    demo.interrupt();
    assert!(!std::path::Path::new(&data).parent().unwrap().exists());
}
