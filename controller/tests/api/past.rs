//! A controller whose plan and agents have a past.

use linegauge_controller::simulation::Simulated;
use linegauge_report::Report;

use super::*;

pub(crate) fn hours_ago(hours: i64) -> Timestamp {
    Timestamp::from_second((Timestamp::now().as_second() / 3600 - hours) * 3600).unwrap()
}

/// Each plan is applied at its time, and every agent joins at the first of those.
pub(crate) async fn start_after(plans: &[(Timestamp, &str)]) -> Fixture {
    let fixture = start_with(|options| options.backdate_joins = Some(plans[0].0)).await;
    let earlier = Simulated::open(&fixture.storage).await.unwrap();
    for (applied, plan) in plans {
        earlier.apply(plan, None, *applied).await.unwrap();
    }
    fixture
}

impl Fixture {
    pub(crate) async fn report_of(
        &self,
        period: std::ops::Range<Timestamp>,
        query: Value,
    ) -> Result<Report, Error> {
        let selection = between(period);
        let file =
            self.operator.report(&selection, &serde_json::from_value(query).unwrap()).await?;
        Ok(serde_json::from_slice(&file).unwrap())
    }
}

pub(crate) fn between(period: std::ops::Range<Timestamp>) -> Selection {
    Selection {
        from: Some(period.start.into()),
        to: Some(period.end.into()),
        ..Selection::default()
    }
}
