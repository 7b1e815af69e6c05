//! Makes GraphQL types of a Rust type, from its JSON Schema.

use std::collections::HashMap;

use heck::{ToLowerCamelCase, ToShoutySnakeCase};
use serde_json::Value;

use crate::catalog::{Catalog, Direction, RustType};
use crate::error::SchemaError;
use crate::model::{Definition, EnumValue, Field, Model, Scalar, Shape, Type, check_name};
use crate::timespan;

const DEPRECATED: &str = "No longer supported";

/// Translates one Rust type and those inside it.
pub(crate) struct Translator<'a> {
    model: &'a mut Model,
    catalog: &'a mut Catalog,
    direction: Direction,
    rust_name: &'static str,
    root: Value,
    /// The definition at the root, then those inside it for as long as they are newtypes.
    root_keys: Vec<String>,
    root_name: Option<String>,
    /// The types of `root_keys` under `root_name`, which are other types than the catalog has for them.
    renamed: HashMap<String, Type>,
    gives_way: bool,
}

impl<'a> Translator<'a> {
    pub(crate) fn new(model: &'a mut Model, catalog: &'a mut Catalog, rust: RustType) -> Self {
        let root = catalog.schema_of(rust);
        let mut root_keys = Vec::from_iter(referent(&root));
        // Newtypes can wrap each other.
        while let Some(inner) = root_keys
            .last()
            .and_then(|key| referent(catalog.definition(key)?))
            .filter(|inner| !root_keys.contains(inner))
        {
            root_keys.push(inner);
        }
        Self {
            model,
            direction: catalog.direction,
            catalog,
            rust_name: rust.name,
            root,
            root_keys,
            root_name: None,
            renamed: HashMap::new(),
            gives_way: false,
        }
    }

    /// For Trax's own types, which leave their names to any others that have them.
    pub(crate) fn giving_way(self) -> Self {
        Self { gives_way: true, ..self }
    }

    pub(crate) fn translate(mut self) -> Result<Type, SchemaError> {
        self.type_of(&self.root.clone(), self.rust_name)
    }

    /// A struct at the root gets this name, whatever its own is.
    pub(crate) fn translate_as(mut self, name: String) -> Result<Type, SchemaError> {
        self.root_name = Some(name);
        self.translate()
    }

    /// The fields of a struct, to be the arguments of a field.
    pub(crate) fn arguments(mut self) -> Result<Vec<Field>, SchemaError> {
        let mut root = self.resolved(&self.root);
        // A newtype refers to the struct inside it.
        if root.get("properties").is_none() {
            root = self.resolved(root);
        }
        let root = root.clone();
        if !is_struct(&root) && !self.is_unit() {
            return Err(inexpressible(
                self.rust_name,
                "arguments must be a struct with named fields",
            ));
        }
        self.fields(&root, self.rust_name)
    }

    /// The doc comment of the type.
    pub(crate) fn description(&self) -> Option<String> {
        description(self.resolved(&self.root))
    }

    /// Whether its JSON is `null`, as that of `()` and of a unit struct is.
    pub(crate) fn is_unit(&self) -> bool {
        let inner = self.root_keys.last().and_then(|key| self.catalog.definition(key));
        inner.unwrap_or(&self.root)["type"] == "null"
    }

    fn resolved<'s>(&'s self, schema: &'s Value) -> &'s Value {
        referent(schema).and_then(|name| self.catalog.definition(&name)).unwrap_or(schema)
    }

    fn type_of(&mut self, schema: &Value, owner: &str) -> Result<Type, SchemaError> {
        let json = Type::Named(Scalar::Json.name().to_owned());
        if let Some(name) = referent(schema) {
            // An internally tagged or flattened newtype is a reference with more beside it.
            return if schema.get("properties").is_some() { Ok(json) } else { self.named(&name) };
        }
        if let Some([one, other]) = schema["anyOf"].as_array().map(Vec::as_slice)
            && other["type"] == "null"
        {
            return Ok(self.type_of(one, owner)?.nullable());
        }
        let kinds: Vec<_> = schema["type"]
            .as_array()
            .map_or_else(|| vec![&schema["type"]], |kinds| kinds.iter().collect());
        let required = match kinds
            .iter()
            .filter_map(|kind| kind.as_str())
            .filter(|kind| *kind != "null")
            .collect::<Vec<_>>()[..]
        {
            ["array"] if schema.get("prefixItems").is_none() => Type::NonNull(Box::new(
                Type::List(Box::new(self.type_of(&schema["items"], owner)?)),
            )),
            [kind] => Type::required(scalar(kind, schema, owner)?.name()),
            _ if schema.get("oneOf").is_some() => Type::required(Scalar::Json.name()),
            _ => json,
        };
        Ok(if kinds.iter().any(|kind| *kind == "null") { required.nullable() } else { required })
    }

    /// A struct or a plain enum becomes a type. Any other definition, such as a newtype, stands for what it holds.
    fn named(&mut self, key: &str) -> Result<Type, SchemaError> {
        if let Some(known) = self.translated(key).get(key) {
            return Ok(known.clone());
        }
        let schema = self.catalog.definition(key).cloned().unwrap_or_default();
        let origin = self
            .catalog
            .path(key)
            .cloned()
            .unwrap_or_else(|| format!("{key} in {}", self.rust_name));
        let is_root = self.root_keys.last().is_some_and(|root| root == key);
        let variants = variants(&schema);
        if variants.is_none()
            && !is_struct(&schema)
            && !(is_root && self.root_name.is_some() && self.is_unit())
        {
            self.translated(key).insert(key.to_owned(), Type::required(Scalar::Json.name()));
            let inner = self.type_of(&schema, &origin)?;
            self.translated(key).insert(key.to_owned(), inner.clone());
            return Ok(inner);
        }
        let name = self.name_for(key, is_root, variants.is_some());
        let name = if self.gives_way { self.model.free_name(name, &origin) } else { name };
        self.translated(key).insert(key.to_owned(), Type::required(&name));
        let shape = match variants {
            Some(variants) => Shape::Enum(enum_values(variants, &origin)?),
            None if self.direction == Direction::Input => {
                Shape::Input(or_placeholder(self.fields(&schema, &origin)?))
            }
            None => Shape::Object(or_placeholder(self.fields(&schema, &origin)?)),
        };
        let definition = Definition { shape, description: description(&schema), origin };
        self.model.define(&name, definition.clone())?;
        self.respell(&name, definition)?;
        Ok(Type::required(name))
    }

    /// One GraphQL enum serves both directions, while serde may spell its values differently in each.
    fn respell(&mut self, name: &str, new: Definition) -> Result<(), SchemaError> {
        let known = self.model.types.get_mut(name).map(|known| &mut known.shape);
        let (Some(Shape::Enum(known)), Shape::Enum(values)) = (known, new.shape) else {
            return Ok(());
        };
        if !known.iter().map(|value| &value.name).eq(values.iter().map(|value| &value.name)) {
            return Err(inexpressible(&new.origin, "its values differ between input and output"));
        }
        for (known, value) in known.iter_mut().zip(values) {
            match self.direction {
                Direction::Input => known.key = value.key,
                Direction::Output => known.written_key = value.written_key,
            }
        }
        Ok(())
    }

    /// Where the type of this definition is kept.
    fn translated(&mut self, key: &str) -> &mut HashMap<String, Type> {
        let is_renamed = self.root_name.is_some() && self.root_keys.iter().any(|root| root == key);
        if is_renamed { &mut self.renamed } else { &mut self.catalog.translated }
    }

    fn name_for(&self, key: &str, is_root: bool, is_enum: bool) -> String {
        let name = self.catalog.name(key);
        match &self.root_name {
            _ if is_enum || self.direction == Direction::Output => name.to_owned(),
            Some(given) if is_root => given.clone(),
            _ if name.ends_with("Input") => name.to_owned(),
            _ => format!("{name}Input"),
        }
    }

    fn fields(&mut self, schema: &Value, owner: &str) -> Result<Vec<Field>, SchemaError> {
        let mut fields: Vec<Field> = Vec::new();
        for (key, property) in schema["properties"].as_object().into_iter().flatten() {
            let place = format!("{owner}.{key}");
            let name = graphql_name(key.to_lower_camel_case(), &place)?;
            if let Some(first) = fields.iter().find(|field| field.name == name) {
                return Err(SchemaError::NameClash {
                    name,
                    first: format!("{owner}.{}", first.key),
                    second: place,
                });
            }
            let ty = self.type_of(property, &place)?;
            let is_required = schema["required"]
                .as_array()
                .is_some_and(|keys| keys.iter().any(|required| required == key));
            fields.push(Field {
                key: key.clone(),
                description: description(property),
                // An input that must be given cannot be deprecated.
                deprecation: deprecation(property)
                    .filter(|_| self.direction == Direction::Output || !is_required),
                default: self
                    .literal(&property["default"], &ty)
                    .filter(|_| self.direction == Direction::Input),
                takes_null: !ty.is_required(),
                ..Field::new(name, if is_required { ty } else { ty.nullable() })
            });
        }
        Ok(fields)
    }

    /// A default as a GraphQL literal. One for a time or an id is left out, since it differs each time.
    fn literal(&self, value: &Value, ty: &Type) -> Option<String> {
        match (self.model.shape(ty.name())?, value) {
            (Shape::Scalar(Scalar::Json | Scalar::DateTime | Scalar::Uuid), _)
            | (_, Value::Null | Value::Object(_)) => None,
            (_, Value::Array(items)) => Some(format!(
                "[{}]",
                items
                    .iter()
                    .map(|item| self.literal(item, ty))
                    .collect::<Option<Vec<_>>>()?
                    .join(", ")
            )),
            (Shape::Enum(values), _) => values
                .iter()
                .find(|known| *value == known.written_key || *value == known.key)
                .map(|known| known.name.clone()),
            _ => Some(value.to_string()),
        }
    }
}

fn scalar(kind: &str, schema: &Value, owner: &str) -> Result<Scalar, SchemaError> {
    Ok(match (kind, schema["format"].as_str().unwrap_or_default()) {
        ("boolean", _) => Scalar::Boolean,
        ("number", _) => Scalar::Float,
        ("integer", "int8" | "int16" | "int32" | "uint8" | "uint16") => Scalar::Int,
        ("integer", "int128" | "uint128") => {
            return Err(inexpressible(owner, "no scalar holds a 128-bit integer; use a string"));
        }
        ("integer", _) => Scalar::Long,
        ("string", "uuid") => Scalar::Uuid,
        ("string", "date-time") => Scalar::DateTime,
        ("string", timespan::FORMAT) => Scalar::TimeSpan,
        ("string", _) => Scalar::String,
        _ => Scalar::Json,
    })
}

/// An object whose keys are all known. A flattened map or enum makes it free-form.
fn is_struct(schema: &Value) -> bool {
    let is_open = schema.get("additionalProperties").is_some_and(|extra| *extra != false);
    let is_mixed = ["oneOf", "anyOf", "allOf", "$ref", "patternProperties"]
        .iter()
        .any(|key| schema.get(key).is_some());
    schema["type"] == "object" && !is_open && !is_mixed
}

/// The serde name and the schema of each variant, if none carries data.
fn variants(schema: &Value) -> Option<Vec<(&str, &Value)>> {
    if let Some(choices) = schema["oneOf"].as_array().filter(|choices| !choices.is_empty()) {
        return Some(choices.iter().map(variants).collect::<Option<Vec<_>>>()?.concat());
    }
    match (schema["const"].as_str(), schema["enum"].as_array()) {
        (Some(name), _) => Some(vec![(name, schema)]),
        (None, names) => names
            .filter(|names| !names.is_empty())?
            .iter()
            .map(|name| Some((name.as_str()?, &Value::Null)))
            .collect(),
    }
}

fn enum_values(variants: Vec<(&str, &Value)>, owner: &str) -> Result<Vec<EnumValue>, SchemaError> {
    let mut values: Vec<EnumValue> = Vec::new();
    for (key, schema) in variants {
        let place = format!("{owner}::{key}");
        let name = graphql_name(key.to_shouty_snake_case(), &place)?;
        if let Some(first) = values.iter().find(|value| value.name == name) {
            return Err(SchemaError::NameClash {
                name,
                first: format!("{owner}::{}", first.key),
                second: place,
            });
        }
        values.push(EnumValue {
            name,
            key: key.to_owned(),
            written_key: key.to_owned(),
            description: description(schema),
            deprecation: deprecation(schema),
        });
    }
    Ok(values)
}

fn or_placeholder(fields: Vec<Field>) -> Vec<Field> {
    let placeholder =
        Field::new(Field::PLACEHOLDER, Type::Named(Scalar::Boolean.name().to_owned()));
    if fields.is_empty() {
        vec![placeholder.described("Unused. GraphQL has no empty types.")]
    } else {
        fields
    }
}

/// A name that starts with a digit gets an underscore.
fn graphql_name(name: String, owner: &str) -> Result<String, SchemaError> {
    let name =
        if name.starts_with(|c: char| c.is_ascii_digit()) { format!("_{name}") } else { name };
    check_name(&name, owner).map(|()| name)
}

/// The name of the definition that a schema refers to.
fn referent(schema: &Value) -> Option<String> {
    let pointer = schema["$ref"].as_str()?.strip_prefix("#/$defs/")?;
    Some(
        percent_encoding::percent_decode_str(pointer)
            .decode_utf8_lossy()
            .replace("~1", "/")
            .replace("~0", "~"),
    )
}

fn description(schema: &Value) -> Option<String> {
    let parts: Vec<_> =
        ["title", "description"].iter().filter_map(|key| schema[key].as_str()).collect();
    (!parts.is_empty()).then(|| parts.join("\n\n"))
}

fn deprecation(schema: &Value) -> Option<String> {
    (schema["deprecated"] == true).then(|| DEPRECATED.to_owned())
}

fn inexpressible(owner: &str, reason: &str) -> SchemaError {
    SchemaError::Inexpressible { owner: owner.to_owned(), reason: reason.to_owned() }
}
