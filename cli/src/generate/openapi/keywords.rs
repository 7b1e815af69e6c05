//! What one JSON Schema says, without following its references.

use serde_json::Value;

use super::node::Node;

/// Any of these says something about a value's type.
pub(super) const TELLING: [&str; 10] = [
    "$ref",
    "type",
    "properties",
    "additionalProperties",
    "items",
    "enum",
    "const",
    "allOf",
    "oneOf",
    "anyOf",
];

pub(super) fn description(node: &Node) -> String {
    node.text("description").to_owned()
}

pub(super) fn has_properties(node: &Node) -> bool {
    node.value()["properties"].as_object().is_some_and(|properties| !properties.is_empty())
}

pub(super) fn tells(node: &Node) -> bool {
    TELLING.iter().any(|key| node.value().get(key).is_some())
}

/// Those schemas of a list that do more than describe or constrain.
pub(super) fn telling(list: Node) -> anyhow::Result<Vec<Node>> {
    Ok(list.items()?.into_iter().filter(tells).collect())
}

pub(super) fn choices(node: &Node) -> anyhow::Result<Vec<Node>> {
    Ok([telling(node.at("oneOf"))?, telling(node.at("anyOf"))?].concat())
}

/// YAML reads an unquoted `null` in a list of types as no string.
pub(super) fn kinds(node: &Node) -> Vec<&str> {
    match &node.value()["type"] {
        Value::Array(kinds) => kinds.iter().map(|kind| kind.as_str().unwrap_or("null")).collect(),
        kind => kind.as_str().into_iter().collect(),
    }
}

pub(super) fn values(node: &Node) -> Vec<&Value> {
    node.value()["enum"].as_array().into_iter().flatten().chain(node.value().get("const")).collect()
}

/// Its values, if it is an enum of strings. In YAML, those of a string type may be written like numbers.
pub(super) fn strings(node: &Node) -> Option<Vec<String>> {
    let text = |value: &Value| match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) if kinds(node).contains(&"string") => {
            Some(value.to_string())
        }
        _ => None,
    };
    let strings: Vec<_> = values(node)
        .into_iter()
        .filter(|value| !value.is_null())
        .map(text)
        .collect::<Option<_>>()?;
    (!strings.is_empty()).then_some(strings)
}

/// Its values as JSON has them.
pub(super) fn listed(node: &Node) -> Option<Vec<Value>> {
    match strings(node) {
        Some(strings) => Some(strings.into_iter().map(Value::from).collect()),
        None => {
            Some(Vec::from_iter(values(node).into_iter().cloned())).filter(|all| !all.is_empty())
        }
    }
}

/// The `type` of these values, if they are all numbers or all booleans.
pub(super) fn kind_of<'a>(values: impl IntoIterator<Item = &'a Value>) -> Option<&'static str> {
    let values: Vec<_> = values.into_iter().filter(|value| !value.is_null()).collect();
    let kinds = [
        ("integer", Value::is_i64 as fn(&Value) -> bool),
        ("number", Value::is_number),
        ("boolean", Value::is_boolean),
    ];
    let fits =
        |is_one: fn(&Value) -> bool| !values.is_empty() && values.iter().copied().all(is_one);
    kinds.into_iter().find(|(_, is_one)| fits(*is_one)).map(|(kind, _)| kind)
}

pub(super) fn is_null(node: &Node) -> bool {
    kinds(node) == ["null"] || values(node) == [&Value::Null]
}

pub(super) fn takes_null(node: &Node) -> anyhow::Result<bool> {
    let parts =
        [node.at("allOf").items()?, node.at("oneOf").items()?, node.at("anyOf").items()?].concat();
    Ok(node.flag("nullable")
        || parts.iter().any(|part| part.flag("nullable") && !tells(part))
        || kinds(node).contains(&"null")
        || values(node).contains(&&Value::Null))
}

/// Whether one of its choices is any value at all.
pub(super) fn takes_anything(node: &Node) -> bool {
    let is_empty =
        |choice: &Value| *choice == true || choice.as_object().is_some_and(|keys| keys.is_empty());
    node.value()["anyOf"].as_array().is_some_and(|choices| choices.iter().any(is_empty))
}
