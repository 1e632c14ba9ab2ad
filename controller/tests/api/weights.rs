//! Reports that weight lines by a column of the roster.

use serde_json::json;

use super::owed::HOURLY;
use super::past::{hours_ago, start_after};

pub(crate) async fn a_roster_column_weights_lines_and_a_mistyped_one_is_refused() {
    let period = hours_ago(5)..hours_ago(1);
    let fixture = start_after(&[(period.start, HOURLY)]).await;
    let roster = "agent,national_weight,from\na,0.25,2020-01-01\nb,,2020-01-01\n";
    fixture.import(roster).await.unwrap();
    for agent in ["a", "b"] {
        fixture.join(agent, "no").await;
    }
    let weighted =
        async |label| fixture.report_of(period.clone(), json!({ "weight": label })).await;
    for label in ["national_weight", "national-weight"] {
        let report = weighted(label).await.unwrap();
        assert_eq!((report.sections[0].lines, report.lines_without_weight), (1, 1));
    }
    let refusal = weighted("national").await.unwrap_err().to_string();
    assert!(refusal.contains("positive number in the label \"national\""), "{refusal}");
}
