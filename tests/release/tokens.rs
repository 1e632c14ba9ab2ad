//! The tokens that a release issued, shown to today's controller.

use base64::prelude::*;

use crate::compare;
use crate::programs::{Programs, Server};
use crate::release::Release;
use crate::support::{Scratch, Service, command, eventually, json_lines, run, stdout};

const PREFIX: &str = "lg1.";
/// A token begins with the authority's fingerprint and the secret. The URL and a checksum follow.
const URL_OFFSET: usize = 64;

pub(crate) fn operators_tokens_keep_their_roles(release: &Release) {
    let scratch = Scratch::new();
    let controller = serve(release, &scratch);
    let [admin, reader] = ["admin", "read-only"].map(|name| holding(release, name, &controller));

    for (file, line) in [
        ("tokens.jsonl", format!("linegauge token list --json {admin}")),
        ("ledger.jsonl", format!("linegauge results --json {reader}")),
    ] {
        let released = release.read(&format!("expected/{file}"));
        compare::assert_none(&compare::files(file, &released, &run(&line)));
    }
    assert_refused(&format!("linegauge token list {reader}"), "role");
}

pub(crate) fn revoked_and_expired_tokens_stay_refused(release: &Release) {
    let scratch = Scratch::new();
    let controller = serve(release, &scratch);
    for state in ["revoked", "expired"] {
        assert_refused(
            &format!("linegauge agents {}", holding(release, state, &controller)),
            state,
        );
    }
}

pub(crate) fn peers_and_agents_still_join_with_their_tokens(release: &Release) {
    let scratch = Scratch::new();
    let controller = serve(release, &scratch);
    let token = |name| readdressed(release, name, &controller);

    // A peer listens only once it has fetched its keys.
    Programs::today().peer(&format!("--join {}", token("peer")));

    let data = scratch.path("newcomer");
    let _agent = Service::start(&format!(
        "linegauge-agent run --data {data} --name newcomer --join {} --methods",
        token("agent")
    ));
    let listing = format!("linegauge agents --json {}", holding(release, "admin", &controller));
    let newcomer = eventually("the agent to join", || {
        json_lines(&run(&listing)).into_iter().find(|agent| agent["agent"] == "newcomer")
    });
    assert_eq!(newcomer["labels"]["panel"], "main", "it should have the token's label");
}

/// Today's controller on a copy of the release's data folder.
pub(crate) fn serve(release: &Release, scratch: &Scratch) -> Server {
    Programs::today().serve(&format!("--data {}", release.copy("controller", scratch)))
}

/// A released token with the controller's present address, for programs that take no `--url`.
pub(crate) fn readdressed(release: &Release, name: &str, controller: &Server) -> String {
    let token = release.token(name);
    let mut bytes = BASE64_URL_SAFE_NO_PAD.decode(token.strip_prefix(PREFIX).unwrap()).unwrap();
    bytes.truncate(URL_OFFSET);
    bytes.extend(controller.url().bytes());

    let scratch = Scratch::new();
    let digest = stdout(command("sha256sum").arg(scratch.write("body", &bytes)).output().unwrap());
    bytes.extend([0, 2, 4].map(|at| u8::from_str_radix(&digest[at..at + 2], 16).unwrap()));
    format!("{PREFIX}{}", BASE64_URL_SAFE_NO_PAD.encode(bytes))
}

/// The flags of an operator who holds a released token.
fn holding(release: &Release, name: &str, controller: &Server) -> String {
    format!("--token {} --url {}", release.token(name), controller.url())
}

#[track_caller]
fn assert_refused(line: &str, cause: &str) {
    let output = command(line).output().unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && complaint.contains(cause), "not {cause:?}: {output:?}");
}
