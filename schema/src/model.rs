//! GraphQL types, with the JSON keys that their fields and values stand for.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::mem::discriminant;

use crate::error::SchemaError;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Type {
    Named(String),
    List(Box<Type>),
    NonNull(Box<Type>),
}

impl Type {
    pub(crate) fn required(name: impl Into<String>) -> Self {
        Self::NonNull(Box::new(Self::Named(name.into())))
    }

    pub(crate) fn nullable(self) -> Self {
        if let Self::NonNull(inner) = self { *inner } else { self }
    }

    pub(crate) fn is_required(&self) -> bool {
        matches!(self, Self::NonNull(_))
    }

    pub(crate) fn name(&self) -> &str {
        match self {
            Self::Named(name) => name,
            Self::List(inner) | Self::NonNull(inner) => inner.name(),
        }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Named(name) => f.write_str(name),
            Self::List(inner) => write!(f, "[{inner}]"),
            Self::NonNull(inner) => write!(f, "{inner}!"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scalar {
    Boolean,
    Int,
    Float,
    String,
    Long,
    Uuid,
    DateTime,
    TimeSpan,
    Json,
}

impl Scalar {
    const ALL: [Self; 9] = [
        Self::Boolean,
        Self::Int,
        Self::Float,
        Self::String,
        Self::Long,
        Self::Uuid,
        Self::DateTime,
        Self::TimeSpan,
        Self::Json,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Boolean => "Boolean",
            Self::Int => "Int",
            Self::Float => "Float",
            Self::String => "String",
            Self::Long => "Long",
            Self::Uuid => "UUID",
            Self::DateTime => "DateTime",
            Self::TimeSpan => "TimeSpan",
            Self::Json => "JSON",
        }
    }

    /// `None` for those that GraphQL defines.
    pub(crate) fn description(self) -> Option<&'static str> {
        match self {
            Self::Boolean | Self::Int | Self::Float | Self::String => None,
            Self::Long => Some("A 64-bit integer, as a JSON number."),
            Self::Uuid => Some("A UUID, as text with hyphens."),
            Self::DateTime => Some("RFC 3339."),
            Self::TimeSpan => Some("Accepts ISO 8601 (PT5M) and hh:mm:ss."),
            Self::Json => {
                Some("Any JSON value, with the names that the Rust type's serde code uses.")
            }
        }
    }
}

/// A field of an object or an input, or an argument.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Field {
    pub(crate) name: String,
    /// Its key in the JSON of the Rust type.
    pub(crate) key: String,
    pub(crate) ty: Type,
    pub(crate) description: Option<String>,
    pub(crate) deprecation: Option<String>,
    /// The default as a GraphQL literal. It is only for display: the Rust type applies the default.
    pub(crate) default: Option<String>,
    /// Whether the Rust type takes a `null`. If not, an input's `null` means that it was left out.
    pub(crate) takes_null: bool,
    pub(crate) arguments: Vec<Field>,
    /// Which resolver gives its value. Without one, that is its key in the parent's JSON.
    pub(crate) resolver: Option<usize>,
}

impl Field {
    /// GraphQL has no empty objects, so an empty one gets this field.
    pub(crate) const PLACEHOLDER: &str = "_";

    pub(crate) fn new(name: impl Into<String>, ty: Type) -> Self {
        let name = name.into();
        let (key, takes_null) = (name.clone(), !ty.is_required());
        Self {
            name,
            key,
            ty,
            description: None,
            deprecation: None,
            default: None,
            takes_null,
            arguments: Vec::new(),
            resolver: None,
        }
    }

    pub(crate) fn described(self, description: impl Into<String>) -> Self {
        Self { description: Some(description.into()), ..self }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct EnumValue {
    pub(crate) name: String,
    /// The name that serde reads.
    pub(crate) key: String,
    /// The name that serde writes.
    pub(crate) written_key: String,
    pub(crate) description: Option<String>,
    pub(crate) deprecation: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Scalar(Scalar),
    Enum(Vec<EnumValue>),
    Input(Vec<Field>),
    Object(Vec<Field>),
}

#[derive(Clone, Debug)]
pub(crate) struct Definition {
    pub(crate) shape: Shape,
    pub(crate) description: Option<String>,
    /// The Rust type, or whatever else it was made for.
    pub(crate) origin: String,
}

/// Every named type.
#[derive(Debug)]
pub(crate) struct Model {
    pub(crate) types: BTreeMap<String, Definition>,
    /// The origin of each field that was added to an object, to name both sides of a clash.
    field_origins: BTreeMap<(String, String), String>,
    /// What those of Trax's own types are called whose names the application has taken.
    renamed: BTreeMap<String, String>,
}

impl Model {
    pub(crate) fn new() -> Self {
        let scalar = |scalar: Scalar| {
            let (description, origin) =
                (scalar.description().map(Into::into), format!("the scalar {}", scalar.name()));
            (
                scalar.name().to_owned(),
                Definition { shape: Shape::Scalar(scalar), description, origin },
            )
        };
        Self {
            types: Scalar::ALL.into_iter().map(scalar).collect(),
            field_origins: BTreeMap::new(),
            renamed: BTreeMap::new(),
        }
    }

    /// Adds a named type. Defining the same Rust type again is harmless.
    pub(crate) fn define(&mut self, name: &str, definition: Definition) -> Result<(), SchemaError> {
        check_name(name, &definition.origin)?;
        let clash = |first: &str| SchemaError::NameClash {
            name: name.to_owned(),
            first: first.to_owned(),
            second: definition.origin.clone(),
        };
        match self.types.get(name) {
            _ if name == "ID" => Err(clash("the scalar ID")),
            Some(known) if known.origin != definition.origin => Err(clash(&known.origin)),
            Some(known) if discriminant(&known.shape) != discriminant(&definition.shape) => {
                Err(SchemaError::NameClash {
                    name: name.to_owned(),
                    first: format!("{} as an input", known.origin),
                    second: "the same type as an output".to_owned(),
                })
            }
            Some(_) => Ok(()),
            None => {
                self.types.insert(name.to_owned(), definition);
                Ok(())
            }
        }
    }

    /// Finds a name for a type of Trax's own: `wanted`, or `TraxWanted` if another type has that.
    pub(crate) fn free_name(&mut self, wanted: String, origin: &str) -> String {
        let mut name = wanted.clone();
        while self.types.get(&name).is_some_and(|known| known.origin != origin) {
            name.insert_str(0, "Trax");
        }
        if name != wanted {
            self.renamed.insert(wanted, name.clone());
        }
        name
    }

    /// The name that [`free_name`](Self::free_name) found.
    pub(crate) fn own_name(&self, wanted: &str) -> String {
        self.renamed.get(wanted).map_or(wanted, String::as_str).to_owned()
    }

    pub(crate) fn check_free(
        &self,
        object: &str,
        name: &str,
        origin: &str,
    ) -> Result<(), SchemaError> {
        check_name(name, origin)?;
        if self.field(object, name).is_none() {
            return Ok(());
        }
        let first = self
            .field_origins
            .get(&(object.to_owned(), name.to_owned()))
            .cloned()
            .unwrap_or_default();
        Err(SchemaError::NameClash {
            name: format!("{object}.{name}"),
            first,
            second: origin.to_owned(),
        })
    }

    pub(crate) fn add_field(
        &mut self,
        object: &str,
        field: Field,
        origin: &str,
    ) -> Result<(), SchemaError> {
        self.check_free(object, &field.name, origin)?;
        self.field_origins.insert((object.to_owned(), field.name.clone()), origin.to_owned());
        if let Some(Definition { shape: Shape::Object(fields), .. }) = self.types.get_mut(object) {
            fields.push(field);
        }
        Ok(())
    }

    /// Introspection shows only what can be reached, and the schema language should agree with it.
    pub(crate) fn drop_unused_scalars(&mut self) {
        let fields = self.types.keys().flat_map(|name| self.fields(name));
        let used: BTreeSet<_> = fields
            .flat_map(|field| field.arguments.iter().chain([field]))
            .map(|field| field.ty.name().to_owned())
            .collect();
        self.types.retain(|name, definition| {
            used.contains(name) || !matches!(definition.shape, Shape::Scalar(scalar) if scalar.description().is_some())
        });
    }

    pub(crate) fn shape(&self, name: &str) -> Option<&Shape> {
        self.types.get(name).map(|definition| &definition.shape)
    }

    pub(crate) fn fields(&self, name: &str) -> &[Field] {
        match self.shape(name) {
            Some(Shape::Object(fields) | Shape::Input(fields)) => fields,
            _ => &[],
        }
    }

    pub(crate) fn field(&self, of: &str, name: &str) -> Option<&Field> {
        self.fields(of).iter().find(|field| field.name == name)
    }
}

pub(crate) fn check_name(name: &str, owner: &str) -> Result<(), SchemaError> {
    let starts_well =
        name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') && !name.starts_with("__");
    if starts_well && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_') {
        return Ok(());
    }
    let reason = format!("{name:?} is no GraphQL name, which has only ASCII letters, digits and _");
    Err(SchemaError::Inexpressible { owner: owner.to_owned(), reason })
}
