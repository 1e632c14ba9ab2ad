//! The routes that a running controller answers: `GET /v1/agents/{name}`.

use super::{Lines, fields};
use crate::http::curl_trusting;
use crate::programs::Programs;
use crate::release::Release;
use crate::support::{Scratch, stdout};

/// The routes that the OpenAPI description leaves out: its own, the probes' and the console's.
const UNDESCRIBED: [&str; 14] = [
    "GET /v1/openapi.json",
    "GET /healthz",
    "GET /readyz",
    "GET /",
    "GET /login",
    "POST /login",
    "POST /logout",
    "GET /agents",
    "GET /agents/{name}",
    "GET /agents/{name}/slots",
    "GET /agents/{name}/record",
    "GET /plans",
    "GET /reports",
    "GET /reports/file",
];

pub(super) fn list(programs: &Programs, _: &Release) -> Lines {
    let scratch = Scratch::new();
    let data = scratch.path("controller");
    let controller = programs.serve(&format!("--data {data}"));

    // The caller is checked first, so a route that exists refuses a stranger in some other way.
    let is_answered = |origin: &str, route: &str| {
        let (method, path) = route.split_once(' ').unwrap();
        let mut request = curl_trusting(&data, &(origin.to_owned() + &path.replace("{name}", "x")));
        request.args(["--request", method, "--output", "/dev/null", "--write-out", "%{http_code}"]);
        !["404", "405"].contains(&stdout(request.output().unwrap()).as_str())
    };
    let api = controller.url();
    assert!(!is_answered(&api, "GET /v1/no-such-route"), "an unknown route should give 404");

    let openapi = fields::schema(programs, "openapi");
    let mut lines: Lines = fields::operations(&openapi).map(|(route, _)| route).collect();
    lines.extend(UNDESCRIBED.map(Into::into));
    lines.retain(|route| is_answered(&api, route));

    let metrics = controller.metrics_url.trim_end_matches("/metrics");
    for route in ["GET /metrics", "GET /healthz", "GET /readyz"] {
        if is_answered(metrics, route) {
            lines.insert(format!("{route} on --metrics-listen"));
        }
    }
    lines
}
