//! Lists the operations of an OpenAPI document.

use serde_json::Value;

pub struct Operation<'a> {
    /// The method and the path, as in `GET /api/titles/{title}`.
    pub name: String,
    pub description: &'a Value,
}

pub fn operations(document: &Value) -> Vec<Operation<'_>> {
    let mut found = Vec::new();
    for (path, item) in document["paths"].as_object().unwrap() {
        let webdav = item["x-oai-additionalOperations"].as_object().into_iter().flatten();
        for (method, description) in item.as_object().unwrap().iter().chain(webdav) {
            if !method.starts_with("x-") {
                let name = format!("{} {path}", method.to_uppercase());
                found.push(Operation { name, description });
            }
        }
    }
    found
}
