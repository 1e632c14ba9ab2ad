//! `backup`, `restore` and `migrate`.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::Result;
use linegauge_controller::{Storage, has_data};
use linegauge_terminal::{bad_input, print_json, print_line, print_table};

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

pub(crate) async fn migrate(data: &Path, cluster: &Storage, json: bool) -> Result<()> {
    require_data(data)?;
    let counts = linegauge_controller::migrate(data, cluster).await?;
    if json {
        return print_json(&BTreeMap::from_iter(counts));
    }
    print_table(
        ["IN THE CLUSTER", "COUNT"],
        counts.iter().map(|(what, count)| [what.to_string(), count.to_string()]),
    )?;
    print_line(
        "\nEvery count is the same as in the folder. Start the controllers with the two URLs.",
    )
}

fn require_data(folder: &Path) -> Result<()> {
    if has_data(folder) {
        Ok(())
    } else {
        Err(bad_input(format!("no controller's data is in {}", folder.display())))
    }
}

fn check(from: &Path, to: &Path) -> Result<()> {
    require_data(from)?;
    if to.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(bad_input(format!("{} is not empty; name a new folder", to.display())));
    }
    Ok(())
}
