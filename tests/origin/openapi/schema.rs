//! Checks JSON against the part of JSON Schema that the document uses.
//!
//! It is stricter than the standard in one way: a field that the schema does not name is an error.

use serde_json::{Map, Value, json};

/// Checks `value` against `schema`, whose references point into `document`.
pub fn check(document: &Value, schema: &Value, value: &Value) -> Result<(), String> {
    let schema = &expand(document, schema);
    if let Some(choices) = schema["oneOf"].as_array() {
        let results: Vec<_> = choices.iter().map(|it| check(document, it, value)).collect();
        let matches = results.iter().filter(|result| result.is_ok()).count();
        return require(matches == 1, format!("{matches} choices fit: {results:?}"));
    }

    let types = schema["type"].as_array().cloned().unwrap_or(vec![schema["type"].clone()]);
    require(types.iter().any(|name| has_type(value, name)), format!("{value} is not {types:?}"))?;
    if let Some(allowed) = schema["enum"].as_array() {
        require(allowed.contains(value), format!("{value} is not one of {allowed:?}"))?;
    }
    if let (Some(minimum), Some(number)) = (schema["minimum"].as_f64(), value.as_f64()) {
        require(number >= minimum, format!("{number} is below {minimum}"))?;
    }

    match value {
        Value::Array(items) => {
            items.iter().try_for_each(|it| check(document, &schema["items"], it))
        }
        Value::Object(fields) => check_fields(document, schema, fields),
        _ => Ok(()),
    }
}

fn check_fields(
    document: &Value,
    schema: &Value,
    fields: &Map<String, Value>,
) -> Result<(), String> {
    for name in schema["required"].as_array().into_iter().flatten() {
        require(fields.contains_key(name.as_str().unwrap()), format!("{name} is missing"))?;
    }
    for (name, value) in fields {
        let field = schema["properties"].get(name).unwrap_or(&schema["additionalProperties"]);
        require(field.is_object(), format!("{name} is not in the schema"))?;
        check(document, field, value).map_err(|error| format!("{name}: {error}"))?;
    }
    Ok(())
}

/// Follows a reference, and merges the objects of an `allOf` into one.
fn expand(document: &Value, schema: &Value) -> Value {
    if let Some(reference) = schema["$ref"].as_str() {
        return expand(document, document.pointer(reference.trim_start_matches('#')).unwrap());
    }
    let Some(parts) = schema["allOf"].as_array() else {
        return schema.clone();
    };

    let (mut properties, mut required) = (Map::new(), Vec::new());
    for part in parts {
        let part = expand(document, part);
        properties.extend(part["properties"].as_object().unwrap().clone());
        required.extend(part["required"].as_array().cloned().unwrap_or_default());
    }
    json!({"type": "object", "properties": properties, "required": required})
}

fn has_type(value: &Value, name: &Value) -> bool {
    match name.as_str().unwrap() {
        "null" => value.is_null(),
        "boolean" => value.is_boolean(),
        "integer" => value.is_i64() || value.is_u64(),
        "number" => value.is_number(),
        "string" => value.is_string(),
        "array" => value.is_array(),
        "object" => value.is_object(),
        other => panic!("{other} is not a type"),
    }
}

fn require(holds: bool, error: String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(error) }
}

#[test]
fn each_kind_of_mismatch_is_found() {
    let document = json!({"id": {"type": "integer", "minimum": 0}});
    let schema = json!({"type": "object", "required": ["id"], "properties": {
        "id": {"$ref": "#/id"},
        "states": {"oneOf": [{"type": "null"}, {"type": "array", "items": {"type": "string", "enum": ["up"]}}]},
    }});
    assert_eq!(check(&document, &schema, &json!({"id": 1, "states": ["up"]})), Ok(()));
    for wrong in [
        json!({}),
        json!({"id": "1"}),
        json!({"id": -1}),
        json!({"id": 1, "other": 2}),
        json!({"id": 1, "states": ["down"]}),
    ] {
        assert!(check(&document, &schema, &wrong).is_err(), "{wrong}");
    }
}
