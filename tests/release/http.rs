//! Requests to the servers that a test has started, by curl as in the manual.

use std::process::Command;

use crate::support::command;

pub(crate) fn curl(url: &str) -> Command {
    let mut curl = command("curl --disable --silent --show-error --noproxy * --max-time 60");
    curl.arg(url);
    curl
}

/// Trusts the authority in a controller's data folder.
pub(crate) fn curl_trusting(data: &str, url: &str) -> Command {
    let mut curl = curl(url);
    curl.args(["--cacert", &format!("{data}/authority.crt")]);
    curl
}
