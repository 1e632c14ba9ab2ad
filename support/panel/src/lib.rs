//! A simulated panel with known true rates, whose busy hours are both slower and skipped more
//! often. Its records go through the real collector.

mod household;
mod results;

use std::pin::Pin;

use anyhow::{Result, ensure};
use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};
use linegauge_controller::simulation::Simulated;
use linegauge_schemas::Secret;
use linegauge_schemas::api::{Batch, InstructionsQuery};
use linegauge_schemas::calendar::Identity;

use household::{Household, PRODUCTS};
pub use results::made_up_result;

/// How long the panel has run.
pub const WEEK: SignedDuration = SignedDuration::from_hours(7 * 24);

/// The name of the task whose truth is kept.
pub const TASK: &str = "down";

/// One line in this many stopped reporting two days ago.
const SILENT_ONE_IN: usize = 25;

/// What to simulate.
#[derive(Debug, Clone, Copy)]
pub struct Panel {
    /// How many lines.
    pub lines: usize,
    /// The same seed gives the same results.
    pub seed: u64,
    /// Whether households are busiest on the very evenings that are slowest, and not just in the
    /// same hours. No reweighting by hour can see that.
    pub skips_follow_slowness: bool,
}

/// What each line's downstream tests would have found in every slot: whether the slot was in the
/// peak, and the rate in bits per second.
pub type Truth = Vec<Vec<(bool, f64)>>;

impl Panel {
    /// Gives a controller the week that ends at `now`.
    pub async fn run(&self, controller: &Simulated, now: Timestamp) -> Result<Truth> {
        self.run_boxed(controller, now).await
    }

    /// An `async fn` is compiled in each crate that awaits it. Boxed, this is compiled here, once.
    #[inline(never)]
    fn run_boxed(
        self,
        controller: &Simulated,
        now: Timestamp,
    ) -> Pin<Box<dyn Future<Output = Result<Truth>> + Send + '_>> {
        Box::pin(async move {
            let began = now - WEEK;
            let mut random = Rng::with_seed(self.seed);
            let households: Vec<_> = (0..self.lines)
                .map(|number| Household::new(number, self.skips_follow_slowness, random.fork()))
                .collect();
            let rows: String = households.iter().map(Household::roster_row).collect();
            controller.import_roster(format!("{}{rows}", Household::ROSTER_HEADER), began).await?;
            let plan = include_str!("plan.yaml").replace("END", &format!("{now:.0}"));
            controller.apply(&plan, None, began).await?;

            let mut truth = Vec::new();
            for (number, mut household) in households.into_iter().enumerate() {
                let identity =
                    Identity { name: household.name().parse()?, spread_key: Secret::sample() };
                let member = controller.join(identity.clone(), began).await?;
                let is_silent = number % SILENT_ONE_IN == PRODUCTS.len();
                let last_call = if is_silent { now - SignedDuration::from_hours(48) } else { now };
                let mut records = Vec::new();
                let mut rates = Vec::new();
                let (_, instructions) =
                    member.pull(&InstructionsQuery::default(), None, began).await?;
                for assigned in instructions
                    .unwrap_or_default()
                    .assignments
                    .into_iter()
                    .filter(|each| each.plan.as_str() == "simulated-panel")
                {
                    let assignment = assigned.read()?;
                    for slot in assignment.slots(&identity, began, now) {
                        let (record, rate) =
                            household.simulate_slot(&assignment, &identity.name, &slot);
                        if slot.task.as_str() == TASK {
                            rates.push((
                                (19..23).contains(&assignment.zone.clock(record.slot).hour()),
                                rate,
                            ));
                        }
                        if record.slot < last_call {
                            records.push(serde_json::to_value(record)?);
                        }
                    }
                }
                let receipt = member.push(Batch { records }, last_call).await?;
                ensure!(
                    receipt.rejected.is_empty(),
                    "the collector refused {:?}",
                    receipt.rejected[0]
                );
                truth.push(rates);
            }
            Ok(truth)
        })
    }
}
