//! An API, whatever described it. Its names and texts are still the description's own.

use serde_json::Value;

/// An index into [`Api::models`].
pub(super) type ModelId = usize;

#[derive(Default)]
pub(super) struct Api {
    pub(super) models: Vec<Model>,
    pub(super) operations: Vec<Operation>,
}

pub(super) struct Operation {
    pub(super) name: String,
    /// What it is grouped under.
    pub(super) noun: String,
    pub(super) description: String,
    pub(super) is_query: bool,
    pub(super) is_deprecated: bool,
    pub(super) input: Vec<Field>,
    pub(super) output: Type,
}

pub(super) struct Model {
    pub(super) name: String,
    pub(super) description: String,
    pub(super) shape: Shape,
}

pub(super) enum Shape {
    /// `rest` is the type of any further properties.
    Struct {
        fields: Vec<Field>,
        rest: Option<Type>,
    },
    /// Strings, with their descriptions.
    Enum(Vec<(String, String)>),
    Union {
        variants: Vec<Variant>,
        tag: Tag,
    },
}

/// How the variants of a union are told apart.
pub(super) enum Tag {
    /// By what they hold.
    None,
    /// By `__typename`, which is none of their fields.
    Typename,
    /// By what they hold, and first by this field.
    Property(String),
}

pub(super) struct Variant {
    pub(super) ty: Type,
    /// One for each choice that has this type.
    pub(super) cases: Vec<Case>,
}

/// The properties that a choice allows only some values in, with those values.
pub(super) type Case = Vec<(String, Vec<Value>)>;

pub(super) struct Field {
    /// Its name in JSON.
    pub(super) key: String,
    pub(super) description: String,
    pub(super) ty: Type,
    pub(super) is_required: bool,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Type {
    Unit,
    Bool,
    Int,
    Long,
    UnsignedLong,
    Float,
    String,
    Date,
    DateTime,
    Uuid,
    Json,
    List(Box<Type>),
    Map(Box<Type>),
    Nullable(Box<Type>),
    Model(ModelId),
}

impl Api {
    pub(super) fn add(&mut self, name: &str, description: String, shape: Shape) -> ModelId {
        self.models.push(Model { name: name.to_owned(), description, shape });
        self.models.len() - 1
    }
}

impl Shape {
    /// What stands for a model until its own shape has been read.
    pub(super) const EMPTY: Self = Self::Struct { fields: Vec::new(), rest: None };

    pub(super) fn types(&self) -> Vec<&Type> {
        match self {
            Self::Struct { fields, rest } => {
                fields.iter().map(|field| &field.ty).chain(rest).collect()
            }
            Self::Enum(_) => Vec::new(),
            Self::Union { variants, .. } => variants.iter().map(|variant| &variant.ty).collect(),
        }
    }
}

impl Type {
    pub(super) fn nullable(self) -> Self {
        match self {
            Self::Nullable(_) | Self::Unit => self,
            other => Self::Nullable(Box::new(other)),
        }
    }

    /// The model that it mentions.
    pub(super) fn model(&self) -> Option<ModelId> {
        match self {
            Self::List(inner) | Self::Map(inner) | Self::Nullable(inner) => inner.model(),
            other => other.inline_model(),
        }
    }

    /// The model that it holds with no allocation between.
    pub(super) fn inline_model(&self) -> Option<ModelId> {
        match self {
            Self::Model(id) => Some(*id),
            Self::Nullable(inner) => inner.inline_model(),
            _ => None,
        }
    }
}
