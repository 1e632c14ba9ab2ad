//! The figures that a release got wrong, each with its right value.

/// A release, a file of its output, the wrong text, and the right one.
const CORRECTIONS: [[&str; 4]; 1] = [
    // Two lines with no loss and no outage were given intervals of no width, as if no line could
    // have any. Clopper and Pearson's for none of two ends at 1 less the root of 0.025.
    ["0.1.0", "report.json", r#""interval":[0.0,0.0]"#, r#""interval":[0.0,0.841886116991581]"#],
];

/// What a release should have printed.
pub(crate) fn applied(version: &str, file: &str, printed: String) -> String {
    let own = CORRECTIONS.iter().filter(|[release, name, ..]| (*release, *name) == (version, file));
    own.fold(printed, |text, [.., wrong, right]| text.replace(wrong, right))
}
