//! Byte counters from files or from a command, for gateways whose interfaces do not see all traffic.

use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use tokio::process::Command;

use crate::config::CounterSource;
use crate::gateway::PerDirection;

const COMMAND_TIMEOUT: Duration = Duration::from_secs(3);

pub(super) async fn read(source: &CounterSource) -> Result<PerDirection<u64>, String> {
    let text = match &source.command {
        Some(command) => run(command).await?,
        None => [&source.received, &source.sent]
            .into_iter()
            .flatten()
            .map(|path| read_file(path))
            .collect::<Result<_, _>>()?,
    };
    two_numbers(&text)
        .ok_or_else(|| "the counters' source did not give two whole numbers".to_owned())
}

pub(crate) fn two_numbers(text: &str) -> Option<PerDirection<u64>> {
    let numbers: Option<Vec<u64>> = text.split_whitespace().map(|word| word.parse().ok()).collect();
    numbers?.try_into().ok()
}

fn read_file(path: &Path) -> Result<String, String> {
    std::fs::read_to_string(path)
        .map(|text| text + " ")
        .map_err(|error| format!("cannot read {}: {error}", path.display()))
}

async fn run(command: &str) -> Result<String, String> {
    let mut shell = Command::new("/bin/sh");
    shell
        .args(["-c", command])
        .env_remove("LINEGAUGE_JOIN")
        .stdin(Stdio::null())
        .kill_on_drop(true);
    match tokio::time::timeout(COMMAND_TIMEOUT, shell.output()).await {
        Ok(Ok(output)) if output.status.success() => {
            Ok(String::from_utf8_lossy(&output.stdout).into_owned())
        }
        Ok(Ok(output)) => Err(format!("the counters' command ended with {}", output.status)),
        Ok(Err(error)) => Err(format!("cannot run the counters' command: {error}")),
        Err(_) => Err(format!("the counters' command took over {} s", COMMAND_TIMEOUT.as_secs())),
    }
}
