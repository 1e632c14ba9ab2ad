//! `backup` and `restore`.

use std::path::Path;

use anyhow::Result;
use linegauge_controller::has_data;
use linegauge_terminal::{bad_input, print_line};

pub(crate) async fn back_up(data: &Path, backup: &Path) -> Result<()> {
    check(data, backup)?;
    linegauge_controller::back_up(data, backup).await?;
    print_line(format_args!(
        "The backup is in {}. It holds the controller's keys, so keep it private.",
        backup.display()
    ))
}

pub(crate) async fn restore(backup: &Path, data: &Path) -> Result<()> {
    check(backup, data)?;
    linegauge_controller::restore(backup, data).await?;
    print_line(format_args!("Restored. Start it with: linegauge serve --data {}", data.display()))
}

fn check(from: &Path, to: &Path) -> Result<()> {
    if !has_data(from) {
        return Err(bad_input(format!("no controller's data is in {}", from.display())));
    }
    if to.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(bad_input(format!("{} is not empty; name a new folder", to.display())));
    }
    Ok(())
}
