//! A form for a train's input or a signal, made from its JSON Schema.

use maud::{Markup, html};
use schemars::generate::SchemaSettings;
use serde_json::{Map, Value};

use super::fields::Fields;
use super::widgets::{field, input, select, text_area};

/// Deeper structs are entered as JSON.
const MAX_DEPTH: usize = 3;

/// Empty if the input is no struct with fields.
pub(super) struct Form(Vec<Entry>);

/// What is wrong, by the name of a control.
pub(super) type Errors = Vec<(String, String)>;

struct Entry {
    path: Vec<String>,
    kind: Kind,
    is_required: bool,
    hint: Option<String>,
    default: Option<Value>,
}

enum Kind {
    Text,
    Integer,
    Number,
    Choice(Vec<Value>),
    Json,
}

type Describe = fn(&mut schemars::SchemaGenerator) -> schemars::Schema;

/// The empty name is the form as a whole.
pub(super) fn error_of<'a>(errors: &'a Errors, control: &str) -> Option<&'a str> {
    errors.iter().find(|(own, _)| own == control).map(|(_, error)| error.as_str())
}

pub(super) fn schema_of(describe: Describe) -> Value {
    let mut generator = SchemaSettings::default()
        .with(|settings| settings.inline_subschemas = true)
        .into_generator();
    let schema = describe(&mut generator).to_value();
    // A recursive type is only referred to.
    let name = schema["$ref"].as_str().and_then(|reference| reference.rsplit('/').next());
    name.and_then(|name| generator.definitions().get(name).cloned()).unwrap_or(schema)
}

impl Form {
    pub(super) fn of(describe: Describe) -> Self {
        let schema = schema_of(describe);
        Self(if is_plain_struct(&schema) { entries(&schema, &[]) } else { Vec::new() })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn render(&self, typed: &Fields, errors: &Errors) -> Markup {
        html! { @for entry in &self.0 { (entry.render(typed, errors)) } }
    }

    pub(super) fn read(&self, typed: &Fields) -> Result<Value, Errors> {
        let (mut input, mut errors) = (Value::Object(Map::new()), Errors::new());
        for entry in &self.0 {
            let Some((name, parents)) = entry.path.split_last() else { continue };
            let object = parents.iter().fold(&mut input, |object, name| {
                let inner = &mut object[name];
                *inner = if inner.is_null() { Value::Object(Map::new()) } else { inner.take() };
                inner
            });
            match entry.read(typed.raw(&entry.name()).unwrap_or_default()) {
                Ok(value) => value.into_iter().for_each(|value| object[name] = value),
                Err(error) => errors.push((entry.name(), error)),
            }
        }
        if errors.is_empty() { Ok(input) } else { Err(errors) }
    }

    /// The control that holds `path`, as in `lines[2].sku`.
    pub(super) fn control_for(&self, path: &str) -> Option<String> {
        let holds = |entry: &&Entry| {
            path.strip_prefix(&entry.path.join("."))
                .is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
        };
        self.0.iter().find(holds).map(Entry::name)
    }

    /// JSON to start typing from.
    pub(super) fn example(describe: Describe) -> Value {
        example(&schema_of(describe))
    }
}

impl Entry {
    fn name(&self) -> String {
        format!("input.{}", self.path.join("."))
    }

    fn render(&self, typed: &Fields, errors: &Errors) -> Markup {
        let name = self.name();
        let default = self.default.as_ref().filter(|value| !value.is_null()).map(|value| {
            if matches!(self.kind, Kind::Json) { value.to_string() } else { shown(value) }
        });
        let value = typed.raw(&name).map(str::to_owned).or(default).unwrap_or_default();
        let error = error_of(errors, &name);
        let label = html! { (self.path.join(" › ")) @if !self.is_required { " " span.quiet { "optional" } } @if matches!(self.kind, Kind::Json) { " " span.quiet { "JSON" } } };
        let hint = self.hint.as_deref();
        match &self.kind {
            Kind::Text => field(&name, label, input(&name, &value, "text"), hint, error),
            Kind::Integer | Kind::Number => {
                field(&name, label, input(&name, &value, "decimal"), hint, error)
            }
            Kind::Json => field(&name, label, text_area(&name, &value, 3), hint, error),
            Kind::Choice(choices) => {
                let words: Vec<_> = (!self.is_required)
                    .then(String::new)
                    .into_iter()
                    .chain(choices.iter().map(shown))
                    .collect();
                field(
                    &name,
                    label,
                    select(&name, &value, words.iter().map(|word| (&**word, &**word)).collect()),
                    hint,
                    error,
                )
            }
        }
    }

    /// `None` leaves the field out.
    fn read(&self, typed: &str) -> Result<Option<Value>, String> {
        let text = typed.trim();
        let number =
            || serde_json::from_str::<serde_json::Number>(text.trim_start_matches('+')).ok();
        Ok(Some(match &self.kind {
            Kind::Text if self.is_required || !typed.is_empty() => typed.into(),
            _ if text.is_empty() => {
                return if self.is_required {
                    Err("This is required.".to_owned())
                } else {
                    Ok(None)
                };
            }
            Kind::Integer => number()
                .filter(|number| !number.is_f64())
                .ok_or("This must be a whole number.")?
                .into(),
            Kind::Number => {
                number().ok_or("This must be a number, with a point for decimals.")?.into()
            }
            Kind::Choice(choices) => choices
                .iter()
                .find(|choice| shown(choice) == typed)
                .ok_or("This is none of the choices.")?
                .clone(),
            Kind::Text | Kind::Json => read_json(text)?,
        }))
    }
}

pub(super) fn read_json(text: &str) -> Result<Value, String> {
    serde_json::from_str(text.trim().trim_start_matches('\u{feff}'))
        .map_err(|error| format!("This is not JSON: {error}."))
}

fn shown(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

/// Whether a form can list all the struct's fields, which it cannot if a map or an enum is flattened into it.
fn is_plain_struct(schema: &Value) -> bool {
    let is_open = ["oneOf", "anyOf", "allOf"].iter().any(|key| schema.get(key).is_some())
        || schema.get("additionalProperties").is_some_and(|more| *more != false);
    schema["type"] == "object" && schema["properties"].is_object() && !is_open
}

/// Required fields come first, in the order of their declaration.
fn properties(schema: &Value) -> Vec<(&String, &Value, bool)> {
    let position =
        |name: &str| schema["required"].as_array()?.iter().position(|required| required == name);
    let mut all: Vec<_> = schema["properties"].as_object().into_iter().flatten().collect();
    all.sort_by_key(|(name, _)| position(name).unwrap_or(usize::MAX));
    all.into_iter().map(|(name, schema)| (name, schema, position(name).is_some())).collect()
}

fn entries(schema: &Value, path: &[String]) -> Vec<Entry> {
    let entries_of = |(name, schema, is_required): (&String, &Value, bool)| {
        let path = [path, std::slice::from_ref(name)].concat();
        if is_required && is_plain_struct(schema) && path.len() < MAX_DEPTH {
            return entries(schema, &path);
        }
        let hint = schema["description"].as_str().map(str::to_owned).or_else(|| {
            Some(format!(
                "In the format {}.",
                schema["format"].as_str().filter(|_| type_of(schema) == Some("string"))?
            ))
        });
        vec![Entry {
            path,
            kind: kind(schema),
            is_required,
            hint,
            default: schema.get("default").cloned(),
        }]
    };
    properties(schema).into_iter().flat_map(entries_of).collect()
}

fn kind(schema: &Value) -> Kind {
    match (choices(schema), type_of(schema)) {
        (Some(choices), _) => Kind::Choice(choices),
        (_, Some("string")) => Kind::Text,
        (_, Some("integer")) => Kind::Integer,
        (_, Some("number")) => Kind::Number,
        (_, Some("boolean")) => Kind::Choice(vec![false.into(), true.into()]),
        _ => Kind::Json,
    }
}

/// The schema's type, ignoring `null`.
fn type_of(schema: &Value) -> Option<&str> {
    let types =
        schema["type"].as_array().map_or(std::slice::from_ref(&schema["type"]), Vec::as_slice);
    types.iter().filter_map(Value::as_str).find(|name| *name != "null")
}

/// The values of an enum without data, in any of the shapes that schemars gives one.
fn choices(schema: &Value) -> Option<Vec<Value>> {
    let mut all = match (
        schema.get("const"),
        schema["enum"].as_array(),
        schema["oneOf"].as_array().or(schema["anyOf"].as_array()),
    ) {
        (Some(one), ..) => vec![one.clone()],
        (_, Some(all), _) => all.clone(),
        (_, _, Some(parts)) => parts
            .iter()
            .filter(|part| part["type"] != "null")
            .map(choices)
            .collect::<Option<Vec<_>>>()?
            .concat(),
        _ => return None,
    };
    all.retain(|choice| !choice.is_null());
    Some(all)
}

fn example(schema: &Value) -> Value {
    match (choices(schema), type_of(schema)) {
        (Some(choices), _) => choices.into_iter().next().unwrap_or_default(),
        (_, Some("object")) => properties(schema)
            .into_iter()
            .filter(|(.., is_required)| *is_required)
            .map(|(name, schema, _)| (name.clone(), example(schema)))
            .collect(),
        (_, Some("array")) => Value::Array(Vec::new()),
        (_, Some("string")) => "".into(),
        (_, Some("integer" | "number")) => 0.into(),
        (_, Some("boolean")) => false.into(),
        _ => Value::Null,
    }
}
