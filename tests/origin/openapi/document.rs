//! What the document says, apart from any reply.

use reqwest::Method;
use serde_json::Value;

use super::operations::{Operation, operations};
use crate::common::{DEMO, Origin, PLAIN};

/// The operations whose method usually has a body, but which take none.
const TAKE_NO_BODY: [&str; 3] =
    ["POST /api/repair", "POST /api/titles/{title}/check", "POST /api/titles/{title}/key"];

#[tokio::test]
async fn the_openapi_document_has_just_the_routes_that_answer() {
    let origin = Origin::start(&[DEMO]);
    let document = origin.json("/api/openapi.json").await;
    let paths = document["paths"].as_object().unwrap();
    assert!(paths.contains_key("/media/{title}/{path}") && paths.contains_key("/readyz"));
    for (template, operations) in paths {
        let path = template.replace("{id}", "0").replace(['{', '}'], "");
        for method in [Method::GET, Method::PUT, Method::POST, Method::DELETE, Method::PATCH] {
            let (operation, case) =
                (&operations[method.as_str().to_lowercase()], format!("{method} {template}"));
            let status = origin.request(method.clone(), &path).send().await.unwrap().status();
            if path.starts_with("/s/") {
                // A link is checked before its route is looked for, and it only reads.
                assert_eq!(status, 403, "{case}");
                assert_eq!(operation.is_object(), method == Method::GET, "{case}");
                continue;
            }
            assert_eq!(status == 405, operation.is_null(), "{case}: {status}");
            assert_eq!(status == 401, operation["security"].is_array(), "{case}: {status}");
        }
    }
    for reference in document.to_string().split("#/components/schemas/").skip(1) {
        let name = reference.split('"').next().unwrap();
        assert!(document["components"]["schemas"][name].is_object(), "{name} is not defined");
    }
}

#[tokio::test]
async fn every_body_has_a_media_type_and_a_schema() {
    let document = Origin::start(PLAIN).json("/api/openapi.json").await;
    for Operation { name, description } in operations(&document) {
        let may_take_body = ["PUT ", "POST ", "PATCH "].iter().any(|it| name.starts_with(it));
        if may_take_body && !TAKE_NO_BODY.contains(&name.as_str()) {
            assert_described(&description["requestBody"], &format!("the request of {name}"));
        } else {
            assert!(description["requestBody"].is_null(), "{name} takes no body");
        }

        let responses = description["responses"].as_object().unwrap();
        assert!(responses.contains_key("default"), "{name} has no errors");
        for (status, response) in responses {
            let is_empty = name.starts_with("HEAD ")
                || ["202", "204", "304"].contains(&status.as_str())
                || (status == "201" && name.ends_with("{path}"));
            if is_empty {
                assert!(response["content"].is_null(), "{status} of {name} has no body");
            } else {
                assert_described(response, &format!("{status} of {name}"));
            }
        }
    }

    for (name, schema) in document["components"]["schemas"].as_object().unwrap() {
        assert_specific(schema, name);
    }
}

fn assert_described(body: &Value, place: &str) {
    let content = body["content"].as_object().filter(|content| !content.is_empty());
    for (media_type, content) in content.unwrap_or_else(|| panic!("{place} has no media type")) {
        assert!(media_type.contains('/'), "{place}: {media_type}");
        assert_specific(&content["schema"], place);
    }
}

/// Checks that neither `schema` nor any part of it allows just anything, or just any object.
fn assert_specific(schema: &Value, place: &str) {
    if schema["$ref"].is_string() {
        return;
    }
    if let Some(parts) = schema["oneOf"].as_array().or(schema["allOf"].as_array()) {
        parts.iter().for_each(|part| assert_specific(part, place));
        return;
    }

    let types = schema["type"].to_string();
    assert!(!schema["type"].is_null(), "{place} has a part with no type: {schema}");
    if types.contains("array") {
        assert_specific(&schema["items"], place);
    }
    if types.contains("object") {
        match schema["properties"].as_object() {
            Some(fields) => fields.values().for_each(|field| assert_specific(field, place)),
            None => assert_specific(&schema["additionalProperties"], place),
        }
    }
}
