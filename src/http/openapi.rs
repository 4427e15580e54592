//! What the OpenAPI document needs beyond what the handlers say of themselves.

use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, Info, OpenApi, Ref, ResponseBuilder};
use utoipa::{PartialSchema, ToSchema};

use super::Problem;

pub fn finish(mut document: OpenApi) -> OpenApi {
    document.info = Info::new("stripecast", env!("CARGO_PKG_VERSION"));
    document.info.description = Some(env!("CARGO_PKG_DESCRIPTION").into());

    let components = document.components.get_or_insert_default();
    components
        .add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    let mut schemas = vec![(Problem::name().into(), Problem::schema())];
    Problem::schemas(&mut schemas);
    components.schemas.extend(schemas);
    let problem = ResponseBuilder::new()
        .description("What went wrong, and what to do about it.")
        .content(
            "application/problem+json",
            Content::new(Some(Ref::from_schema_name(Problem::name()))),
        )
        .build();

    for (path, mut item) in std::mem::take(&mut document.paths.paths) {
        // OpenAPI has no way to say that a parameter may hold slashes.
        let path = path.replace("{*", "{");
        let operations = [
            ("get", &mut item.get),
            ("head", &mut item.head),
            ("put", &mut item.put),
            ("post", &mut item.post),
            ("delete", &mut item.delete),
        ];
        for (method, operation) in operations {
            let Some(operation) = operation else { continue };
            // Handlers' names are not unique, and one handler may serve several methods.
            let words =
                path.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
            operation.operation_id =
                Some([method].into_iter().chain(words).collect::<Vec<_>>().join("_"));
            operation.responses.responses.insert("default".into(), problem.clone().into());
        }
        document.paths.paths.insert(path, item);
    }
    document
}
