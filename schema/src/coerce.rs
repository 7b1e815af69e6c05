//! Turns arguments and variables into the JSON that the Rust types read.

use std::cell::Cell;
use std::collections::HashMap;

use juniper::InputValue;
use serde_json::{Map, Value};
use trax_engine::JobId;

use crate::error::ApiError;
use crate::mirror::Literal;
use crate::model::{Field, Model, Scalar, Shape, Type};
use crate::timespan;

/// A variable can be used many times, so a small request could otherwise fill the memory.
const MAX_SUBSTITUTED_BYTES: usize = 32 << 20;

/// A value as the client gave it.
#[derive(Clone, Copy)]
pub(crate) enum Given<'a> {
    Literal(&'a InputValue<Literal>),
    Json(&'a Value),
}

/// A [`Given`] whose variable has been looked up, one level deep.
enum Opened<'a> {
    /// A variable that has no value.
    Absent,
    Scalar(Value),
    Enum(&'a str),
    /// In JSON an enum value is a string too.
    Text(&'a str),
    List(Vec<Given<'a>>),
    Object(Vec<(&'a str, Given<'a>)>),
}

pub(crate) struct Coercer<'a> {
    model: &'a Model,
    variables: HashMap<&'a str, Given<'a>>,
    substituted: Cell<usize>,
}

impl<'a> Coercer<'a> {
    pub(crate) fn new(model: &'a Model, variables: HashMap<&'a str, Given<'a>>) -> Self {
        Self { model, variables, substituted: Cell::new(0) }
    }

    /// Arguments, or the fields of an input object at `path`.
    pub(crate) fn fields(
        &self,
        given: &[(&str, Given<'a>)],
        fields: &[Field],
        path: &str,
    ) -> Result<Map<String, Value>, ApiError> {
        let path_to =
            |name: &str| if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") };
        if let Some((name, _)) =
            given.iter().find(|(name, _)| fields.iter().all(|field| field.name != *name))
        {
            return Err(ApiError::input(&path_to(name), "there is no such field"));
        }
        let mut object = Map::new();
        for field in fields.iter().filter(|field| field.name != Field::PLACEHOLDER) {
            let value = given
                .iter()
                .find(|(name, _)| *name == field.name)
                .map_or(Ok(Opened::Absent), |(_, value)| self.open(*value))?;
            let is_absent = matches!(value, Opened::Absent);
            let value = self.coerce(value, &field.ty, &path_to(&field.name))?;
            if !is_absent && (field.takes_null || !value.is_null()) {
                object.insert(field.key.clone(), value);
            }
        }
        Ok(object)
    }

    pub(crate) fn value(&self, given: Given<'a>, ty: &Type, path: &str) -> Result<Value, ApiError> {
        self.coerce(self.open(given)?, ty, path)
    }

    fn coerce(&self, value: Opened<'a>, ty: &Type, path: &str) -> Result<Value, ApiError> {
        let mismatch =
            || ApiError::input(path, format_args!("expected {}", expectation(self.model, ty)));
        match (ty, value) {
            (Type::NonNull(_), Opened::Absent | Opened::Scalar(Value::Null)) => {
                Err(ApiError::input(path, "a value is required"))
            }
            (_, Opened::Absent | Opened::Scalar(Value::Null)) => Ok(Value::Null),
            (Type::NonNull(inner), value) => self.coerce(value, inner, path),
            (Type::List(inner), Opened::List(items)) => items
                .into_iter()
                .enumerate()
                .map(|(index, item)| self.value(item, inner, &format!("{path}[{index}]")))
                .collect(),
            (Type::List(inner), single) => {
                Ok(Value::Array(vec![self.coerce(single, inner, path)?]))
            }
            (Type::Named(name), value) => match (self.model.shape(name), value) {
                (Some(Shape::Scalar(Scalar::Json)), value) => self.free_form(value),
                (Some(Shape::Input(fields)), Opened::Object(given)) => {
                    self.fields(&given, fields, path).map(Value::Object)
                }
                (Some(Shape::Enum(values)), Opened::Enum(name) | Opened::Text(name)) => values
                    .iter()
                    .find(|value| value.name == name)
                    .map(|value| value.key.as_str().into())
                    .ok_or_else(mismatch),
                (Some(Shape::Scalar(kind)), Opened::Text(text)) => {
                    scalar(*kind, text.into()).ok_or_else(mismatch)
                }
                (Some(Shape::Scalar(kind)), Opened::Scalar(value)) => {
                    scalar(*kind, value).ok_or_else(mismatch)
                }
                _ => Err(mismatch()),
            },
        }
    }

    fn free_form(&self, value: Opened<'a>) -> Result<Value, ApiError> {
        let inner = |given| self.free_form(self.open(given)?);
        match value {
            Opened::Absent => Ok(Value::Null),
            Opened::Scalar(value) => Ok(value),
            Opened::Enum(text) | Opened::Text(text) => Ok(text.into()),
            Opened::List(items) => items.into_iter().map(inner).collect(),
            Opened::Object(entries) => {
                entries.into_iter().map(|(key, given)| Ok((key, inner(given)?))).collect()
            }
        }
    }

    fn open(&self, given: Given<'a>) -> Result<Opened<'a>, ApiError> {
        let opened = match given {
            Given::Literal(InputValue::Variable(name)) => {
                return self
                    .variables
                    .get(name.as_str())
                    .map_or(Ok(Opened::Absent), |value| self.open(*value));
            }
            Given::Literal(InputValue::Null) => Opened::Scalar(Value::Null),
            Given::Literal(InputValue::Scalar(literal)) => {
                Opened::Scalar(serde_json::to_value(literal).unwrap_or_default())
            }
            Given::Literal(InputValue::Enum(name)) => Opened::Enum(name),
            Given::Literal(InputValue::List(items)) => {
                Opened::List(items.iter().map(|item| Given::Literal(&item.item)).collect())
            }
            Given::Literal(InputValue::Object(entries)) => Opened::Object(
                entries
                    .iter()
                    .map(|(key, value)| (key.item.as_str(), Given::Literal(&value.item)))
                    .collect(),
            ),
            Given::Json(Value::String(text)) => Opened::Text(text),
            Given::Json(Value::Array(items)) => {
                Opened::List(items.iter().map(Given::Json).collect())
            }
            Given::Json(Value::Object(entries)) => Opened::Object(
                entries.iter().map(|(key, value)| (key.as_str(), Given::Json(value))).collect(),
            ),
            Given::Json(scalar) => Opened::Scalar(scalar.clone()),
        };
        self.substituted.set(self.substituted.get() + opened.size());
        if self.substituted.get() > MAX_SUBSTITUTED_BYTES {
            return Err(ApiError::over_limit(
                "bytes of arguments, with variables put in",
                MAX_SUBSTITUTED_BYTES,
            ));
        }
        Ok(opened)
    }
}

impl Opened<'_> {
    fn size(&self) -> usize {
        8 + match self {
            Self::Enum(text) | Self::Text(text) => text.len(),
            Self::Scalar(value) => value.as_str().map_or(0, str::len),
            Self::Object(entries) => entries.iter().map(|(key, _)| key.len()).sum(),
            Self::Absent | Self::List(_) => 0,
        }
    }
}

/// JSON does not tell `5.0` from `5`, so a whole number of either spelling is an integer.
fn scalar(kind: Scalar, value: Value) -> Option<Value> {
    const EXACT: f64 = (1u64 << 53) as f64;
    let whole = || match value.as_f64()? {
        _ if !value.is_f64() => Some(value.clone()),
        float => (float.fract() == 0.0 && float.abs() < EXACT).then(|| Value::from(float as i64)),
    };
    let fits = match kind {
        Scalar::Int => {
            return whole()
                .filter(|int| int.as_i64().is_some_and(|int| i32::try_from(int).is_ok()));
        }
        Scalar::Long => return whole(),
        Scalar::Boolean => value.is_boolean(),
        Scalar::Float => value.is_number(),
        Scalar::String => value.is_string(),
        Scalar::Uuid => value.as_str()?.parse::<JobId>().is_ok(),
        Scalar::DateTime => chrono::DateTime::parse_from_rfc3339(value.as_str()?).is_ok(),
        Scalar::TimeSpan => timespan::parse(value.as_str()?).is_some(),
        Scalar::Json => true,
    };
    fits.then_some(value)
}

fn expectation(model: &Model, ty: &Type) -> String {
    match model.shape(ty.name()) {
        Some(Shape::Enum(values)) => format!(
            "one of {}",
            values.iter().map(|value| &*value.name).collect::<Vec<_>>().join(", ")
        ),
        Some(Shape::Scalar(kind)) => {
            format!("{}. {}", kind.name(), kind.description().unwrap_or_default())
                .trim_end_matches([' ', '.'])
                .to_owned()
        }
        _ => format!("an object of type {}", ty.name()),
    }
}

/// Respells a path such as `order_lines[1].sku`, from the JSON of `ty`, in GraphQL's names.
pub(crate) fn graphql_path(model: &Model, ty: &Type, json_path: &str) -> String {
    let (mut path, mut within) = (String::new(), Some(ty.name()));
    for step in json_path.split('.').filter(|step| !step.is_empty()) {
        let (key, indices) = step.split_at(step.find('[').unwrap_or(step.len()));
        if !key.is_empty() {
            let field =
                within.and_then(|name| model.fields(name).iter().find(|field| field.key == key));
            within = field.map(|field| field.ty.name());
            path = format!("{path}.{}", field.map_or(key, |field| &field.name));
        }
        path.push_str(indices);
    }
    path
}
