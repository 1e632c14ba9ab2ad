//! `redeliver`.

use anyhow::Result;
use linegauge_terminal::{print_json, print_line};

use crate::connection::Connection;

pub(crate) async fn run(connection: &Connection, json: bool) -> Result<()> {
    let accepted = match connection.local_storage()? {
        Some(storage) => linegauge_controller::accept_loss(&storage).await?,
        None => None,
    };
    let redelivery = match accepted {
        Some(redelivery) => redelivery,
        None => connection.client().await?.redeliver().await?,
    };
    if json {
        return print_json(&redelivery);
    }
    if let Some(loss) = redelivery.accepted_loss {
        print_line(format_args!("Accepted that {loss}. The stores are now paired as they are."))?;
    }
    print_line("At its next call, each agent sends again the records that it still holds.")
}
