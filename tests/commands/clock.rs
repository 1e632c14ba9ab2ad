//! `linegauge clock`.

use super::*;

#[test]
fn a_clock_is_shown_confirmed_and_recovered_with_the_controller_stopped() {
    let scratch = Scratch::new();
    let data = scratch.path("controller");
    let controller = serve(&data, "127.0.0.1:0");
    controller.logged("listening on ");
    controller.interrupt();

    let linegauge = |command: &str| run(&format!("linegauge {command} --data {data}"));
    assert!(linegauge("clock").contains(" trusted "));
    assert!(linegauge("clock confirm --json").contains(r#""trusted":true"#));
    linegauge("clock recover --backwards --since 2020-01-01T00:30:00Z");
    let audit = linegauge("audit");
    assert_eq!(audit.matches("confirmed the clock").count(), 2);
    assert!(audit.contains("asked agents for those since 2020-01-01T00:00:00Z"), "{audit}");
}
