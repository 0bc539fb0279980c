//! The OpenAPI document, made from the routes and from the types that they read and write.

use std::sync::Arc;

use axum::handler::Handler;
use axum::routing::{MethodRouter, get};
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::app::App;
use super::error::ErrorReply;

pub const PATH: &str = "/api/v1/openapi.json";
const JSON: &str = "application/json";

type Describe = fn(&mut SchemaGenerator) -> Schema;

/// A route, with what the document says of it.
pub struct DocumentedRoute {
    pub path: &'static str,
    pub handler: MethodRouter<Arc<App>>,
    /// Whether the route needs the bearer token, if the config has one.
    pub needs_token: bool,
    summary: &'static str,
    parameters: Option<Describe>,
    content_type: &'static str,
    /// A reply has one of these forms.
    replies: Vec<Describe>,
}

impl DocumentedRoute {
    pub fn get<T: 'static>(
        path: &'static str,
        handler: impl Handler<T, Arc<App>>,
        summary: &'static str,
    ) -> Self {
        let handler = get(handler);
        Self {
            path,
            handler,
            needs_token: true,
            summary,
            parameters: None,
            content_type: JSON,
            replies: vec![],
        }
    }

    pub fn without_token(self) -> Self {
        Self { needs_token: false, ..self }
    }

    pub fn takes<T: JsonSchema>(self) -> Self {
        Self { parameters: Some(T::json_schema), ..self }
    }

    pub fn gives<T: JsonSchema>(mut self) -> Self {
        self.replies.push(SchemaGenerator::subschema_for::<T>);
        self
    }

    pub fn gives_text(self, content_type: &'static str) -> Self {
        Self { content_type, ..self.gives::<String>() }
    }

    fn operation(&self, generator: &mut SchemaGenerator) -> Value {
        let schema = match &self.replies[..] {
            [reply] => reply(generator).to_value(),
            replies => json!({ "anyOf": Vec::from_iter(replies.iter().map(|it| it(generator))) }),
        };
        let content = json!({ self.content_type: { "schema": schema } });
        let mut errors = json!({ JSON: { "schema": generator.subschema_for::<ErrorReply>() } });
        if self.content_type == "text/plain" {
            errors[self.content_type] = json!({ "schema": schema });
        }
        let name = self.path.rsplit('/').next().unwrap_or_default().replace(['-', '.'], "_");
        json!({
            "operationId": name,
            "summary": self.summary,
            "security": if self.needs_token { json!([{}, { "token": [] }]) } else { json!([]) },
            "parameters": self.parameters.map(parameters).unwrap_or_default(),
            "responses": {
                "200": { "description": self.summary, "content": content },
                "default": {
                    "description": "400 for a wrong parameter, 401 without the token, 404 for an unknown name, 503 if it may work later",
                    "content": errors,
                },
            },
        })
    }
}

/// One for each field of a request's type.
fn parameters(describe: Describe) -> Vec<Value> {
    let settings = SchemaSettings::draft2020_12().with(|it| it.inline_subschemas = true);
    let request = describe(&mut settings.into_generator()).to_value();
    let parameter = |(name, schema): (&String, &Value)| {
        let is_required =
            request["required"].as_array().is_some_and(|it| it.contains(&json!(name)));
        let mut schema = schema.as_object().cloned().unwrap_or_default();
        // A query string has no null: the parameter is left out.
        if let Some(Value::Array(types)) = schema.get("type") {
            schema.insert("type".into(), types[0].clone());
        }
        schema.retain(|_, value| !value.is_null());
        let description = schema.remove("description").unwrap_or_else(|| "".into());
        json!({
            "name": name, "in": "query", "required": is_required,
            "description": description, "schema": schema,
        })
    };
    request["properties"].as_object().into_iter().flatten().map(parameter).collect()
}

pub fn document<'a>(endpoints: impl IntoIterator<Item = &'a DocumentedRoute>) -> Value {
    let settings = SchemaSettings::draft2020_12().for_serialize();
    let mut generator =
        settings.with(|it| it.definitions_path = "/components/schemas".into()).into_generator();
    let paths: Map<String, Value> = (endpoints.into_iter())
        .map(|it| (it.path.to_owned(), json!({ "get": it.operation(&mut generator) })))
        .collect();
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "vwapd",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "Read-only. Times are RFC 3339 in UTC, and a bar's time is when it opened.",
        },
        // Relative to this document, so that it holds behind a proxy's path prefix too.
        "servers": [{ "url": "../.." }],
        "paths": paths,
        "components": {
            "schemas": generator.take_definitions(true),
            "securitySchemes": {
                "token": { "type": "http", "scheme": "bearer", "description": "Needed only with http.token_file." },
            },
        },
    })
}
