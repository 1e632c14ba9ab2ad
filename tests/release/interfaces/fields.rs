//! The JSON fields of plans, records and the API, with their types and enumerated values:
//! `record .result(tcp).transfers[].bytes integer`.
//!
//! A field goes by its path, so the schemas' definitions may be renamed or rearranged.

use serde_json::Value;

use super::Lines;
use crate::programs::Programs;
use crate::release::Release;
use crate::support::run;

const METHODS: [&str; 5] = ["capacity", "mbm", "rpm", "tcp", "latency"];

pub(super) fn list(programs: &Programs, _: &Release) -> Lines {
    let mut lines = Lines::new();
    for format in ["plan", "record"] {
        let root = schema(programs, format);
        // A record's examples are the known words of open sets, such as the reasons.
        let mut walk = Walk { root: &root, lists_examples: format == "record", lines: &mut lines };
        walk.add(&format!("{format} "), &root);
    }
    let openapi = schema(programs, "openapi");
    let mut walk = Walk { root: &openapi, lists_examples: false, lines: &mut lines };
    for (route, operation) in operations(&openapi) {
        walk.add_operation(&route, operation);
    }
    lines
}

pub(super) fn schema(programs: &Programs, format: &str) -> Value {
    run(&format!("{} schema {format}", programs.linegauge)).parse().unwrap()
}

/// Each route of an OpenAPI description, such as `GET /v1/agents`, with what is said of it.
pub(super) fn operations(openapi: &Value) -> impl Iterator<Item = (String, &Value)> {
    entries(&openapi["paths"]).flat_map(|(path, methods)| {
        entries(methods).map(move |(method, operation)| {
            (format!("{} {path}", method.to_uppercase()), operation)
        })
    })
}

struct Walk<'a> {
    /// The document that references point into.
    root: &'a Value,
    lists_examples: bool,
    lines: &'a mut Lines,
}

impl<'a> Walk<'a> {
    fn add_operation(&mut self, route: &str, operation: &'a Value) {
        for query in items(&operation["parameters"]).filter(|each| each["in"] == "query") {
            self.add(&format!("{route} ?{}", word(&query["name"])), &query["schema"]);
        }
        self.add_body(&format!("{route} request "), &operation["requestBody"]);
        for (status, response) in entries(&operation["responses"]) {
            // Every route refuses in the same form.
            let place = if status == "default" {
                "refusal ".to_owned()
            } else {
                format!("{route} {status} ")
            };
            self.add_body(&place, response);
        }
    }

    fn add_body(&mut self, place: &str, body: &'a Value) {
        for (media_type, content) in entries(&body["content"]) {
            self.note(place, media_type);
            self.add(place, &content["schema"]);
        }
    }

    fn add(&mut self, path: &str, schema: &'a Value) {
        if let Some(reference) = schema["$ref"].as_str() {
            return self.add_definition(path, reference);
        }
        let method = schema["properties"]["method"]["const"].as_str();
        let path = &method.map_or(path.to_owned(), |method| format!("{path}({method})"));

        self.add_types_and_values(path, schema);
        for (name, field) in entries(&schema["properties"]) {
            self.add(&format!("{path}.{name}"), field);
        }
        for (keyword, step) in [("items", "[]"), ("additionalProperties", ".*")] {
            if schema[keyword].is_object() {
                self.add(&format!("{path}{step}"), &schema[keyword]);
            }
        }
        for part in ["allOf", "anyOf", "oneOf"].into_iter().flat_map(|key| items(&schema[key])) {
            self.add(path, part);
        }
    }

    fn add_definition(&mut self, path: &str, reference: &str) {
        let definition = self.root.pointer(reference.trim_start_matches('#')).unwrap();
        // The API has records in several places, and their own schema lists their fields.
        if definition["properties"].get("agent_version").is_some()
            && definition["properties"].get("slot").is_some()
        {
            return self.note(path, "record");
        }
        // Only its definition's name, such as `TcpResult`, tells whose result a schema describes.
        let name = reference.rsplit('/').next().unwrap().to_lowercase();
        match METHODS.iter().find(|method| path == "record .result" && name.starts_with(*method)) {
            Some(method) => self.add(&format!("{path}({method})"), definition),
            None => self.add(path, definition),
        }
    }

    fn add_types_and_values(&mut self, path: &str, schema: &Value) {
        let types = items(&schema["type"]).chain([&schema["type"]]).filter_map(Value::as_str);
        for name in types.filter(|name| *name != "null") {
            self.note(path, name);
        }
        let examples = items(&schema["examples"]).filter(|_| self.lists_examples);
        let values: Vec<_> =
            items(&schema["enum"]).chain(schema.get("const")).chain(examples).collect();
        for value in values {
            self.note(path, &format!("= {}", word(value)));
        }
    }

    fn note(&mut self, path: &str, fact: &str) {
        self.lines.insert(format!("{} {fact}", path.trim_end()));
    }
}

fn entries(object: &Value) -> impl Iterator<Item = (&String, &Value)> {
    object.as_object().into_iter().flatten()
}

fn items(array: &Value) -> impl Iterator<Item = &Value> {
    array.as_array().into_iter().flatten()
}

fn word(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), Into::into)
}
