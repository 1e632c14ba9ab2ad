//! Reports, asked for with a form.

use askama::Template;
use axum::extract::{RawQuery, State};
use axum::http::header;
use axum::response::{IntoResponse, Response};
use linegauge_report::render::fragment;
use linegauge_schemas::Name;
use linegauge_schemas::api::{ReportFormat, ReportQuery, Selection};

use super::session::Viewer;
use super::{ErrorPage, Page, show};
use crate::http::inputs::parameters;
use crate::http::ledger::as_file;
use crate::http::{Answer, Api};

const PROFILES: [(&str, &str); 5] = [
    ("", "None"),
    ("fcc", "FCC panel"),
    ("caf", "CAF"),
    ("bead", "BEAD"),
    ("operations", "Operations"),
];

#[derive(Template)]
#[template(path = "reports.html")]
struct Reports {
    /// The form as it was filled in.
    fields: Vec<(String, String)>,
    /// The same as the API spells it.
    query: String,
    /// The report, or why there is none. A large fleet's takes time, so none is made unasked.
    outcome: Option<Result<String, String>>,
}

impl Reports {
    fn field(&self, name: &str) -> &str {
        self.fields.iter().find(|(key, _)| key == name).map_or("", |(_, value)| value)
    }
}

pub(super) async fn page(State(api): State<Api>, _: Viewer, RawQuery(form): RawQuery) -> Page {
    let fields: Vec<(String, String)> =
        serde_html_form::from_str(form.as_deref().unwrap_or_default()).unwrap_or_default();
    let pairs = fields.iter().flat_map(|(key, value)| {
        let parts = match key.as_str() {
            "by" => value.split([',', ' ']).collect(),
            "label" => filters(value),
            _ => vec![value.as_str()],
        };
        parts.into_iter().map(move |part| (key, part))
    });
    let query = serde_html_form::to_string(pairs.collect::<Vec<_>>()).unwrap_or_default();
    let make = async || -> Answer<String> {
        Ok(fragment(&api.report(&parameters(&query)?, &parameters(&query)?).await?)?)
    };
    let outcome = if fields.is_empty() {
        None
    } else {
        Some(make().await.map_err(|refused| refused.body.error))
    };
    show(&Reports { fields, query, outcome })
}

/// Parts `isp=Acme, Inc., region=North` at each comma that a key follows, since a value may have one.
fn filters(text: &str) -> Vec<&str> {
    let has_key = |rest: &str| {
        rest.split_once('=').is_some_and(|(key, _)| key.trim().parse::<Name>().is_ok())
    };
    let mut filters = Vec::new();
    let mut start = 0;
    for (gap, _) in text.match_indices([',', ';']).filter(|(gap, _)| has_key(&text[gap + 1..])) {
        filters.push(&text[start..gap]);
        start = gap + 1;
    }
    filters.push(&text[start..]);
    filters
}

pub(super) async fn file(
    State(api): State<Api>,
    _: Viewer,
    RawQuery(query): RawQuery,
) -> Result<Response, ErrorPage> {
    let query = query.unwrap_or_default();
    let selection: Selection = parameters(&query)?;
    let query: ReportQuery = parameters(&query)?;
    let extension = match query.format {
        ReportFormat::Csv => "csv",
        ReportFormat::Html => "html",
        _ => "json",
    };
    let name = [(header::CONTENT_DISPOSITION, format!("attachment; filename=report.{extension}"))];
    Ok((name, as_file(&api.report(&selection, &query).await?, query.format)?).into_response())
}

#[cfg(test)]
mod tests {
    use super::filters;

    #[test]
    fn several_labels_in_the_box_are_several_filters() {
        assert_eq!(filters("isp=Acme, Inc."), ["isp=Acme, Inc."]);
        assert_eq!(
            filters("isp=Acme, Inc.,region=Far North"),
            ["isp=Acme, Inc.", "region=Far North"]
        );
    }
}
