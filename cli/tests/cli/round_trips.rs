//! Makes values from a description's schemas, and passes them through the generated types.

use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};
use serde_json::{Map, Value, json};

use crate::support::*;

const VALUES_PER_SCHEMA: usize = 200;

/// Reads lines of a schema's name and a value, and prints what comes out of its type.
const ECHO: &str = r#"
use serde_json::{Value, json};

fn echo<T: trax::Train>(value: Value) -> Value {
    match serde_json::from_value::<T::Output>(value) {
        Ok(read) => json!({ "kept": read }),
        Err(error) => json!({ "refused": error.to_string() }),
    }
}

fn main() {
    for line in std::io::stdin().lines() {
        let (name, value): (String, Value) = serde_json::from_str(&line.unwrap()).unwrap();
        let echoed = match name.as_str() {
            ARMS
            _ => unreachable!(),
        };
        println!("{echoed}");
    }
}
"#;

struct Maker<'a> {
    description: &'a Value,
    random: TestRng,
}

impl<'a> Maker<'a> {
    fn pick<'v, T>(&mut self, from: &'v [T]) -> &'v T {
        &from[self.random.next_u32() as usize % from.len()]
    }

    fn target(&self, schema: &'a Value) -> &'a Value {
        let pointer = schema["$ref"].as_str();
        pointer.map_or(schema, |pointer| self.description.pointer(&pointer[1..]).unwrap())
    }

    /// A value, and the name of the innermost schema that was chosen for it.
    fn make(&mut self, schema: &'a Value) -> (Value, &'a str) {
        if let Some(pointer) = schema["$ref"].as_str() {
            let (value, inner) = self.make(self.target(schema));
            return (
                value,
                if inner.is_empty() { pointer.rsplit('/').next().unwrap() } else { inner },
            );
        }
        let (mut value, mut name) = (None, "");
        for part in schema["allOf"]
            .as_array()
            .into_iter()
            .flatten()
            .filter(|part| part.get("required").is_none())
        {
            value = merge(value, self.make(part).0);
        }
        if let Some(choices) = schema["oneOf"].as_array().or(schema["anyOf"].as_array()) {
            let choice = self.pick(choices);
            let mut chosen;
            (chosen, name) = self.make(choice);
            if let Some(mapping) = schema["discriminator"]["mapping"].as_object() {
                let tags = Vec::from_iter(
                    mapping.keys().filter(|tag| mapping[*tag].as_str().unwrap().ends_with(name)),
                );
                chosen[schema["discriminator"]["propertyName"].as_str().unwrap()] =
                    json!(self.pick(&tags));
            }
            return (merge(value, chosen).unwrap(), name);
        }
        let is_only_a_base = value.is_some() && schema.get("properties").is_none();
        (if is_only_a_base { value } else { merge(value, self.plain(schema)) }.unwrap(), name)
    }

    fn plain(&mut self, schema: &'a Value) -> Value {
        let number = self.random.next_u64();
        match (schema["type"].as_str(), schema["enum"].as_array()) {
            _ if schema.get("const").is_some() => schema["const"].clone(),
            _ if schema.get("properties").is_some() => self.object(schema),
            _ if schema["nullable"] == true => Value::Null,
            (_, Some(values)) => self.pick(values).clone(),
            (Some("null"), _) => Value::Null,
            (Some("integer"), _) if schema["format"] == "uint64" => (u64::MAX - number % 9).into(),
            (Some("integer"), _) => (number % 1000).into(),
            (Some("number"), _) => ((number % 1000) as f64 + 0.5).into(),
            (Some("array"), _) => (0..number % 3).map(|_| self.make(&schema["items"]).0).collect(),
            _ => format!("text {number}").into(),
        }
    }

    fn object(&mut self, schema: &'a Value) -> Value {
        let mut object = Map::new();
        for (key, property) in self.target(&schema["properties"]).as_object().unwrap() {
            let is_required =
                schema["required"].as_array().is_some_and(|keys| keys.contains(&json!(key)));
            if is_required || property.get("const").is_some() || *self.pick(&[true, false]) {
                object.insert(key.clone(), self.make(property).0);
            }
        }
        object.into()
    }
}

/// A later part of a schema overrides an earlier one.
fn merge(earlier: Option<Value>, later: Value) -> Option<Value> {
    Some(match (earlier, later) {
        (Some(Value::Object(earlier)), Value::Object(later)) => {
            earlier.into_iter().chain(later).collect()
        }
        (_, later) => later,
    })
}

/// What the generated types make of each value.
fn pass_through(mut description: Value, cases: &[(String, Value)]) -> Vec<Value> {
    let names =
        Vec::from_iter(description["components"]["schemas"].as_object().unwrap().keys().cloned());
    for name in &names {
        let content = json!({ "application/json": { "schema": { "$ref": format!("#/components/schemas/{name}") } } });
        description["paths"][format!("/all/{name}")]["get"] = json!({ "operationId": format!("get{name}"), "responses": { "200": { "content": content } } });
    }
    let project = project(|folder| {
        fs::write(folder.join("a.json"), description.to_string()).unwrap();
        trax(folder, &["generate", "--schema", "a.json", "--output", "generated", "--name", "echo"])
    });
    let arms = String::from_iter(
        names.iter().map(|name| format!("{name:?} => echo::<echo_trains::all::Get{name}>(value),")),
    );
    fs::write(project.path().join("trains/src/main.rs"), ECHO.replace("ARMS", &arms)).unwrap();
    fs::write(project.path().join("hub/src/main.rs"), "fn main() {}").unwrap();
    let build = project.build().unwrap();
    assert_eq!(build.diagnostics, vec![]);

    let lines = project.path().join("cases");
    fs::write(&lines, String::from_iter(cases.iter().map(|case| format!("{}\n", json!(case)))))
        .unwrap();
    let output = Command::new(&build.executables["echo-trains"])
        .stdin(fs::File::open(lines).unwrap())
        .output();
    serde_json::Deserializer::from_slice(&output.unwrap().stdout)
        .into_iter()
        .map(Result::unwrap)
        .collect()
}

#[test]
fn what_several_parts_of_a_schema_declare_is_all_kept() {
    let description = serde_norway::from_str(&fs::read_to_string(fixture("merges.yaml")).unwrap());
    let cases = [
        ("Deeper", json!({ "data": { "x": "1", "y": "2" }, "list": [{ "x": "1", "y": "2" }] })),
        ("Refined", json!({ "data": { "x": "1", "y": "2" } })),
        ("Patterned", json!({ "id": "1", "x-more": "2" })),
        ("Conditional", json!({ "kind": "a", "extra": "2" })),
        ("Demanding", json!({ "id": "1", "token": "2" })),
        ("Pets", json!({ "sort": "dog", "bark": 3 })),
        ("Amount", json!(9_007_199_254_740_993_i64)),
        ("Wide", json!({ "count": 4_000_000_000_u32, "colour": "new" })),
    ]
    .map(|(name, value)| (name.to_owned(), value));
    let kept = cases.clone().map(|(_, value)| json!({ "kept": value }));
    assert_eq!(pass_through(description.unwrap(), &cases), kept);
}

#[test]
fn values_of_a_schema_pass_through_its_type_unchanged_and_others_are_refused() {
    let description: Value =
        serde_norway::from_str(&fs::read_to_string(fixture("choices.yaml")).unwrap()).unwrap();
    let mut maker = Maker {
        description: &description,
        random: TestRng::from_seed(RngAlgorithm::ChaCha, &[7; 32]),
    };
    let schemas = description["components"]["schemas"].as_object().unwrap();
    let repeated = schemas.iter().flat_map(|schema| [schema; VALUES_PER_SCHEMA]);
    let valid: Vec<_> =
        repeated.map(|(name, schema)| (name.clone(), maker.make(schema).0)).collect();
    let invalid = [
        ("Level", json!("abc"), "expected i64"),
        ("Vehicle", json!({ "sort": "sledge" }), "sort is missing or unknown"),
        ("Vehicle", json!({ "sort": "pickup", "axles": "two" }), "invalid type"),
        ("Action", json!({ "code": 5, "data": {} }), "none of the choices of Action"),
    ];
    // A property that no choice declares is dropped, as any struct drops it.
    let newer = ("Move".to_owned(), json!({ "height": 1, "added": true }));

    let others = invalid.iter().map(|(name, value, _)| ((*name).to_owned(), value.clone()));
    let cases = Vec::from_iter(valid.iter().cloned().chain(others).chain([newer]));
    let mut echoes = pass_through(description.clone(), &cases).into_iter();
    for (name, value) in valid {
        assert_eq!(echoes.next().unwrap(), json!({ "kept": value }), "{name}");
    }
    for (.., words) in invalid {
        assert_contains(&echoes.next().unwrap()["refused"].to_string(), words);
    }
    assert_eq!(echoes.next().unwrap(), json!({ "kept": { "height": 1 } }));
}
