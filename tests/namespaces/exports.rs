//! Exports, in other people's checkers.

use super::*;

/// The folder with the YANG modules of RFC 8194.
pub(crate) fn yang_modules() -> Option<String> {
    std::env::var("LINEGAUGE_YANG").ok()
}

pub(crate) fn an_rfc8194_export_is_valid_under_yanglint() {
    let (namespace, scratch, modules) =
        (Namespace::new().unwrap(), Scratch::new(), yang_modules().unwrap());
    let demo = start_in(&namespace, "linegauge demo --loopback");
    let data = demo.logged("--data ");
    let is_valid = |export: &str| {
        let file = scratch.write("report.json", export);
        let line = format!("yanglint -t rpc -p {modules} {modules}/ietf-lmap-report.yang {file}");
        command(&line).status().unwrap().success()
    };
    for flags in
        ["--agent simulated-004", "--label region=North --label technology=cable --pseudonymous"]
    {
        let export = run(&format!("linegauge export --format rfc8194 --data {data} {flags}"));
        assert!(export.contains("skipped") && is_valid(&export));
        assert_eq!(export.contains("task:peer"), !flags.contains("--pseudonymous"));
        assert!(!is_valid(&export.replacen("\"start\"", "\"begin\"", 1)));
    }
    demo.interrupt();
}
