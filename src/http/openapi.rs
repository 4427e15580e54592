//! `/api/openapi.json`, which is generated from the attributes on the handlers.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use serde_json::json;
use utoipa::openapi::extensions::Extensions;
use utoipa::openapi::path::{ParameterBuilder, ParameterIn};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{
    Content, Info, OpenApi, PathItem, Ref, RefOr, Required, Response, ResponseBuilder,
};
use utoipa::{PartialSchema, ToSchema};

use super::problem::Problem;
use super::state::Server;
use super::url::{UploadUrl, viewed_title};

/// Bytes that are not text, such as a segment or an archive.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code, reason = "it only describes a body")]
pub struct Binary(Vec<u8>);

/// An OpenAPI document. The OpenAPI Specification defines its other members.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes a body")]
struct OpenApiDocument {
    /// The version of the specification.
    openapi: String,
}

/// Get this document
#[utoipa::path(
    get, path = "/api/openapi.json", tag = "operations",
    responses((status = 200, description = "OpenAPI 3.1.", body = OpenApiDocument)),
)]
pub async fn show(State(server): State<Arc<Server>>) -> Json<Option<Arc<OpenApi>>> {
    Json(server.openapi.get().cloned())
}

/// Adds what no single handler says: the program's name, the token, and the form of errors.
pub fn finish(mut document: OpenApi) -> OpenApi {
    document.info = Info::new("stripecast", env!("CARGO_PKG_VERSION"));
    document.info.description = Some(env!("CARGO_PKG_DESCRIPTION").into());

    let components = document.components.get_or_insert_default();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    components.add_security_scheme("token", bearer);
    let mut schemas = vec![(Problem::name().into(), Problem::schema())];
    Problem::schemas(&mut schemas);
    components.schemas.extend(schemas);

    for (path, mut item) in std::mem::take(&mut document.paths.paths) {
        // OpenAPI has no way to say that a parameter may hold slashes.
        let path = path.replace("{*", "{");
        remove_impossible_bodies(&mut item);
        if viewed_title(&path).is_some() {
            let signed_path = format!("/s/{{jwt}}{path}");
            let mut signed_item = under_link(&item);
            finish_operations(&signed_path, &mut signed_item);
            document.paths.paths.insert(signed_path, signed_item);
        }
        // There is nothing to check without a link.
        if !path.starts_with("/check/") {
            finish_operations(&path, &mut item);
            if UploadUrl::parse(&path).is_some() {
                item.extensions = Some(webdav_operations(&path, &item));
            }
            document.paths.paths.insert(path, item);
        }
    }
    document
}

/// One attribute may describe several methods, but a `DELETE` takes no body and a `HEAD` gets none.
fn remove_impossible_bodies(item: &mut PathItem) {
    if let Some(delete) = &mut item.delete {
        delete.request_body = None;
    }
    if let Some(head) = &mut item.head {
        for response in head.responses.responses.values_mut() {
            if let RefOr::T(response) = response {
                response.content.clear();
            }
        }
    }
}

/// The WebDAV methods of a path that takes uploads. OpenAPI 3.1 has no field for these methods, so they
/// go in an extension that has the form of 3.2's `additionalOperations`.
fn webdav_operations(path: &str, item: &PathItem) -> Extensions {
    let operation = |method: &str, summary: &str, status: &str, response: Response| {
        // The parameters and the access are those of an upload.
        let mut operation = item.put.clone().unwrap_or_default();
        operation.operation_id = Some(operation_id(method, path));
        operation.summary = Some(summary.into());
        operation.request_body = None;
        operation.responses.responses.retain(|status, _| status == "default");
        operation.responses.responses.insert(status.into(), response.into());
        operation
    };

    let created = Response::new("Nothing is made, because a title has no folders of its own.");
    let multistatus = ResponseBuilder::new()
        .description(
            "A `multistatus` of RFC 4918, with `resourcetype` and a file's `getcontentlength`.",
        )
        .content("application/xml", Content::new(Some(String::schema())))
        .build();
    let operations = json!({
        "MKCOL": operation("mkcol", "Make a folder", "201", created),
        "PROPFIND": operation("propfind", "Describe one file or folder", "207", multistatus),
    });
    Extensions::from_iter([("x-oai-additionalOperations", operations)])
}

/// A viewer's route as it is under `/s/{jwt}`, where it can only be read.
fn under_link(plain: &PathItem) -> PathItem {
    let mut item = PathItem::default();
    item.get = plain.get.clone();
    item.head = plain.head.clone();

    let jwt = ParameterBuilder::new()
        .name("jwt")
        .parameter_in(ParameterIn::Path)
        .required(Required::True)
        .description(Some("The token of a signed link to this title."))
        .schema(Some(String::schema()))
        .build();
    for operation in [&mut item.get, &mut item.head].into_iter().flatten() {
        operation.parameters.get_or_insert_default().insert(0, jwt.clone().into());
    }
    item
}

/// Gives each operation on `path` an id, and the error response that all operations share.
fn finish_operations(path: &str, item: &mut PathItem) {
    let operations = [
        ("get", &mut item.get),
        ("head", &mut item.head),
        ("put", &mut item.put),
        ("post", &mut item.post),
        ("patch", &mut item.patch),
        ("delete", &mut item.delete),
    ];
    for (method, operation) in operations {
        if let Some(operation) = operation {
            operation.operation_id = Some(operation_id(method, path));
            let mut problem = problem_response();
            if method == "head" {
                problem.content.clear();
            }
            operation.responses.responses.insert("default".into(), problem.into());
        }
    }
}

/// An id like `get_api_titles`. The handler's name would not be unique, since one handler may serve
/// several methods.
fn operation_id(method: &str, path: &str) -> String {
    let mut words = vec![method];
    words.extend(path.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()));
    words.join("_")
}

fn problem_response() -> Response {
    let content = Content::new(Some(Ref::from_schema_name(Problem::name())));
    ResponseBuilder::new()
        .description("What went wrong, and what to do about it.")
        .content("application/problem+json", content)
        .build()
}
