//! `clock`.

use anyhow::Result;
use clap::{Args, Subcommand};
use linegauge_client::Client;
use linegauge_schemas::api::{ClockConfirmation, ClockRecovery};

use crate::format::{list, time};

#[derive(Args)]
pub(crate) struct Clock {
    #[command(subcommand)]
    change: Option<ClockChange>,
}

#[derive(Subcommand)]
enum ClockChange {
    /// Tell the controller that its clock is right, as after a long outage.
    Confirm(ClockConfirmation),
    /// Confirm the clock, and undo what a wrong one did.
    ///
    /// This removes the records of slots that have not come, takes records again that a wrong
    /// clock made too old, and asks agents for those that they still hold.
    Recover(ClockRecovery),
}

impl Clock {
    pub(crate) async fn run(self, client: &Client, json: bool) -> Result<()> {
        let status = match self.change {
            None => client.clock().await?,
            Some(ClockChange::Confirm(request)) => client.confirm_clock(&request).await?,
            Some(ClockChange::Recover(request)) => client.recover_clock(&request).await?,
        };
        let (state, remedy) = match (status.trusted, status.needs_recovery) {
            (false, _) => (
                "doubted",
                Some("Correct the clock or, if it is right, run `linegauge clock confirm`."),
            ),
            (true, true) => {
                ("needs recovery", Some("No new record is taken; run `linegauge clock recover`."))
            }
            (true, false) => ("trusted", None),
        };
        list(
            &[status],
            json,
            ["CLOCK", "STATE", "TRUSTED TIME", "RECORDS KEPT SINCE"],
            |status| {
                [
                    time(status.now),
                    state.to_owned(),
                    time(status.trusted_time),
                    time(status.kept_since),
                ]
            },
        )?;
        if let Some(remedy) = remedy {
            eprintln!("{remedy}");
        }
        Ok(())
    }
}
