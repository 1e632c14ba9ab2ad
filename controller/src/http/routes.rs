//! The API's routes. The OpenAPI description comes from this table and from the handlers' types.

use aide::axum::ApiRouter;
use aide::axum::routing::{delete_with, get_with, post_with};
use aide::openapi::{MediaType, OpenApi, ReferenceOr, RequestBody, SecurityScheme};
use aide::transform::TransformOperation;
use axum::Json;
use axum::extract::DefaultBodyLimit;
use linegauge_report::Report;
use linegauge_schemas::PeerKey;
use linegauge_schemas::api::{
    Action, AgentSummary, Batch, Instructions, PlanRevision, RosterHistory, TokenSummary, route,
};
use linegauge_schemas::plan::MAX_PLAN_BYTES;
use linegauge_schemas::record::Record;

use super::{Api, agents, clock, credentials, fleet, ledger, lists, plans, roster};

const JSON_LINES: &str = "application/x-ndjson";

/// The OpenAPI description of the controller's HTTP API.
pub fn openapi() -> serde_json::Value {
    aide::generate::reset_context();
    let scheme = SecurityScheme::Http {
        scheme: "bearer".to_owned(),
        bearer_format: None,
        description: Some(
            "A token of one of the roles that the operation names, or an agent's credential."
                .to_owned(),
        ),
        extensions: Default::default(),
    };
    let mut description = OpenApi::default();
    drop(routes().finish_api_with(&mut description, |api| {
        api.title("Linegauge").version("1").security_scheme("bearer", scheme)
    }));
    serde_json::to_value(description).expect("a description is JSON")
}

pub(super) fn routes() -> ApiRouter<Api> {
    let one = |route: &str, rest: &str| format!("{route}/{{name}}{rest}");
    // A plan that is somewhat too large gets the checker's words, with their remedy.
    let plans =
        get_with(lists::plans, list_of::<PlanRevision>("List every revision of every plan"))
            .post_with(plans::apply, |op| {
                takes_file(op.summary("Apply a plan"), "application/yaml")
            })
            .layer(DefaultBodyLimit::max(2 * MAX_PLAN_BYTES));
    let roster = get_with(lists::roster, list_of::<RosterHistory>("List the roster"))
        .post_with(roster::import, |op| {
            takes_file(op.summary("Import a roster, all or nothing"), "text/csv")
        });
    let instructions = get_with(agents::instructions, |op| {
        op.summary("Pull an agent's instructions")
            .description("Takes If-None-Match. The answer's max-age says when to ask again. An agent whose Linegauge-Instance header shows it to be a copy gets 409.")
            .response::<200, Json<Instructions>>()
            .response_with::<304, (), _>(|response| response.description("They have not changed."))
    });
    let records = post_with(agents::records, |op| {
        op.summary("Deliver records")
            .description("The body may be in gzip. Each record is accepted or rejected alone, and is on disk before the answer. An agent whose Linegauge-Instance header is new gets 503 until the one before it has been silent for a while.")
            .input::<Json<Batch>>()
    });
    let join =
        post_with(agents::join, about("Register an agent's credential; asking again is harmless"));
    let peer_keys = get_with(agents::peer_keys, |op| {
        op.summary("List the keys that a peer is to accept").response::<200, Json<Vec<PeerKey>>>()
    });
    let listing = get_with(ledger::ledger, |op| {
        gives::<Record>(op.summary("List the ledger, one record a line"), &[JSON_LINES])
    });
    let report = get_with(ledger::report, |op| {
        gives::<Report>(op.summary("Make a report"), &["application/json", "text/csv", "text/html"])
    });
    let export = get_with(ledger::export, |op| {
        gives::<Record>(
            op.summary("Export the ledger"),
            &[JSON_LINES, "text/csv", "application/yang-data+json"],
        )
    });
    ApiRouter::new()
        .api_route(route::JOIN, join)
        .api_route(route::INSTRUCTIONS, instructions)
        .api_route(route::RECORDS, records)
        .api_route(route::PEER_KEYS, peer_keys)
        .api_route(route::PLANS, plans)
        .api_route(route::ROSTER, roster)
        .api_route(route::LEDGER, listing)
        .api_route(route::REPORT, report)
        .api_route(route::EXPORT, export)
        .api_route(
            route::SUPPRESSIONS,
            get_with(plans::suppressions, about("List the suppressions")),
        )
        .api_route(
            route::SUPPRESSIONS,
            post_with(plans::suppress, about("Add or replace a suppression")),
        )
        .api_route(
            &one(route::SUPPRESSIONS, ""),
            delete_with(plans::lift, about("Lift a suppression")),
        )
        .api_route(
            route::REDELIVERIES,
            post_with(fleet::redeliver, about("Ask agents to send their records again")),
        )
        .api_route(route::CLOCK, get_with(clock::status, about("Say whether the clock is trusted")))
        .api_route(
            route::CLOCK_CONFIRMATIONS,
            post_with(clock::confirm, about("Confirm that the clock is right")),
        )
        .api_route(
            route::CLOCK_RECOVERIES,
            post_with(clock::recover, about("Confirm the clock, and undo what a wrong one did")),
        )
        .api_route(route::DEMANDS, post_with(plans::demand, about("Ask one agent for a test")))
        .api_route(
            route::AGENTS,
            get_with(lists::agents, list_of::<AgentSummary>("List the agents")),
        )
        .api_route(
            &one(route::AGENTS, ""),
            get_with(fleet::export, about("Give all but an agent's records")),
        )
        .api_route(
            &one(route::AGENTS, ""),
            delete_with(fleet::erase, about("Erase an agent and its records")),
        )
        .api_route(
            &one(route::AGENTS, "/credential"),
            delete_with(fleet::revoke, about("Shut an agent out")),
        )
        .api_route(
            route::LABELS,
            post_with(fleet::change_labels, about("Change an agent's labels")),
        )
        .api_route(
            route::TOKENS,
            get_with(lists::tokens, list_of::<TokenSummary>("List the tokens")),
        )
        .api_route(route::TOKENS, post_with(credentials::create_token, about("Make a token")))
        .api_route(
            &one(route::TOKENS, ""),
            delete_with(credentials::revoke_token, about("Revoke a token")),
        )
        .api_route(
            route::KEY_ROTATIONS,
            get_with(credentials::keys, about("List the peers' keys' dates")),
        )
        .api_route(
            route::KEY_ROTATIONS,
            post_with(credentials::rotate_key, about("Rotate the peers' key")),
        )
        .api_route(
            route::AUDIT,
            get_with(lists::audit, list_of::<Action>("List what operators have done")),
        )
}

fn about(summary: &'static str) -> impl FnOnce(TransformOperation<'_>) -> TransformOperation<'_> {
    move |operation| operation.summary(summary)
}

fn list_of<T: schemars::JsonSchema + serde::Serialize>(
    summary: &'static str,
) -> impl FnOnce(TransformOperation<'_>) -> TransformOperation<'_> {
    let paging =
        "With a limit, a Link header with rel=\"next\" leads to the next page, if there is one.";
    move |operation| operation.summary(summary).description(paging).response::<200, Json<Vec<T>>>()
}

fn takes_file<'a>(
    mut operation: TransformOperation<'a>,
    media_type: &str,
) -> TransformOperation<'a> {
    let content = [(media_type.to_owned(), MediaType::default())].into_iter().collect();
    operation.inner_mut().request_body =
        Some(ReferenceOr::Item(RequestBody { content, required: true, ..RequestBody::default() }));
    operation
}

/// An answer in one of several media types, of which the first holds values of `T`.
fn gives<'a, T: schemars::JsonSchema + serde::Serialize>(
    operation: TransformOperation<'a>,
    media_types: &[&str],
) -> TransformOperation<'a> {
    operation.response_with::<200, Json<T>, _>(|mut response| {
        let content = &mut response.inner().content;
        let mut typed = content.pop().map(|(_, media)| media);
        content.extend(
            media_types.iter().map(|name| ((*name).to_owned(), typed.take().unwrap_or_default())),
        );
        response
    })
}
