//! The model as a Juniper schema, for validation and introspection.

use std::sync::Arc;

use derive_more::with_trait::{Display, From, TryInto};
use juniper::meta::{
    self, Argument, DeprecationStatus, EnumMeta, InputObjectMeta, MetaType, ScalarMeta,
};
use juniper::{
    ArcStr, FieldError, FromInputValue, GraphQLType, GraphQLValue, InputValue, ParseScalarResult,
    ParseScalarValue, Registry, RootNode, ScalarToken, ScalarValue,
};
use serde::{Deserialize, Serialize};
use serde_json::Number;

use crate::limits::Limits;
use crate::model::{Definition, Field, Model, Shape, Type};

pub(crate) type Root = RootNode<Carrier, Carrier, Carrier, Literal>;

/// Juniper's own scalar would lose 64-bit integers.
#[derive(Clone, Debug, Deserialize, Display, From, PartialEq, ScalarValue, Serialize, TryInto)]
#[serde(untagged)]
pub(crate) enum Literal {
    #[value(to_int, to_float)]
    Int(i32),
    Wide(Number),
    #[value(to_float)]
    Float(f64),
    #[value(as_str, to_string)]
    String(String),
    #[value(to_bool)]
    Boolean(bool),
}

/// Stands for every type of the model. Its [`TypeInfo`] says which.
pub(crate) struct Carrier;

#[derive(Clone)]
pub(crate) struct TypeInfo {
    model: Arc<Model>,
    name: ArcStr,
}

pub(crate) fn mirror(model: &Arc<Model>) -> Root {
    let info = |name: &str| TypeInfo { model: Arc::clone(model), name: name.into() };
    RootNode::new_with_info(
        Carrier,
        Carrier,
        Carrier,
        info("Query"),
        info("Mutation"),
        info("Subscription"),
    )
}

/// A schema to parse with. Juniper's parser refuses an object where it expects a scalar, as it
/// would for `JSON`, and in this schema it expects nothing.
pub(crate) fn blank(limits: &Limits) -> Root {
    let mut model = Model::new();
    let fields = ["Int", "Float", "String"]
        .map(|scalar| Field::new(format!("_{scalar}"), Type::required(scalar)));
    for root in ["Query", "Mutation", "Subscription"] {
        model.types.insert(
            root.to_owned(),
            Definition {
                shape: Shape::Object(fields.to_vec()),
                description: None,
                origin: String::new(),
            },
        );
    }
    mirror(&Arc::new(model))
        .limit_depth(limits.depth)
        .limit_tokens(limits.tokens)
        .limit_fields(limits.tokens)
}

impl GraphQLValue<Literal> for Carrier {
    type Context = ();
    type TypeInfo = TypeInfo;

    fn type_name(&self, info: &TypeInfo) -> Option<ArcStr> {
        Some(info.name.clone())
    }

    fn concrete_type_name(&self, (): &(), info: &TypeInfo) -> String {
        info.name.to_string()
    }
}

impl GraphQLType<Literal> for Carrier {
    fn name(info: &TypeInfo) -> Option<ArcStr> {
        Some(info.name.clone())
    }

    fn meta(info: &TypeInfo, registry: &mut Registry<Literal>) -> MetaType<Literal> {
        let (name, definition) = (info.name.clone(), info.model.types.get(info.name.as_str()));
        let description =
            definition.and_then(|definition| definition.description.as_deref()).map(ArcStr::from);
        macro_rules! described {
            ($meta:expr) => {{
                let mut meta = $meta;
                meta.description = description;
                meta.into_meta()
            }};
        }
        match definition.map(|definition| &definition.shape) {
            Some(Shape::Object(fields)) => {
                let fields: Vec<_> =
                    fields.iter().map(|field| info.field(field, registry)).collect();
                // The registry adds `__typename`.
                described!(registry.build_object_type::<Self>(info, &fields))
            }
            Some(Shape::Input(fields)) => {
                described!(InputObjectMeta::new::<Self>(
                    name,
                    &fields.iter().map(|field| info.argument(field, registry)).collect::<Vec<_>>()
                ))
            }
            Some(Shape::Enum(values)) => {
                let value = |value: &crate::model::EnumValue| meta::EnumValue {
                    name: value.name.as_str().into(),
                    description: value.description.as_deref().map(Into::into),
                    deprecation_status: status(&value.deprecation),
                };
                described!(EnumMeta::new::<Self>(
                    name,
                    &values.iter().map(value).collect::<Vec<_>>()
                ))
            }
            Some(Shape::Scalar(_)) | None => described!(ScalarMeta::new::<Self>(name)),
        }
    }
}

impl TypeInfo {
    fn field(&self, field: &Field, registry: &mut Registry<Literal>) -> meta::Field<Literal> {
        let arguments: Vec<_> =
            field.arguments.iter().map(|argument| self.argument(argument, registry)).collect();
        meta::Field {
            name: field.name.as_str().into(),
            description: field.description.as_deref().map(Into::into),
            arguments: (!arguments.is_empty()).then_some(arguments),
            field_type: self.register(&field.ty, registry),
            deprecation_status: status(&field.deprecation),
        }
    }

    /// A default is passed as an enum value, because Juniper prints those verbatim.
    fn argument(&self, field: &Field, registry: &mut Registry<Literal>) -> Argument<Literal> {
        Argument {
            name: field.name.as_str().into(),
            description: field.description.as_deref().map(Into::into),
            arg_type: self.register(&field.ty, registry),
            default_value: field.default.clone().map(InputValue::Enum),
            deprecation_status: status(&field.deprecation),
        }
    }

    fn register(&self, ty: &Type, registry: &mut Registry<Literal>) -> juniper::Type {
        match ty {
            Type::NonNull(inner) => self.register(inner, registry).wrap_non_null(),
            Type::List(inner) => self.register(inner, registry).wrap_list(None),
            Type::Named(name) => {
                registry.get_type::<Carrier>(&Self {
                    model: Arc::clone(&self.model),
                    name: name.as_str().into(),
                });
                juniper::Type::nullable(name.as_str())
            }
        }
    }
}

fn status(deprecation: &Option<String>) -> DeprecationStatus {
    deprecation.as_deref().map_or(DeprecationStatus::Current, |reason| {
        DeprecationStatus::Deprecated(Some(reason.into()))
    })
}

/// Values are checked when they are coerced.
impl FromInputValue<Literal> for Carrier {
    type Error = FieldError<Literal>;

    fn from_input_value(_: &InputValue<Literal>) -> Result<Self, Self::Error> {
        Ok(Self)
    }
}

impl ParseScalarValue<Literal> for Carrier {
    fn from_str(token: ScalarToken<'_>) -> ParseScalarResult<Literal> {
        match token {
            ScalarToken::String(_) => <String as ParseScalarValue<Literal>>::from_str(token),
            ScalarToken::Int(digits) | ScalarToken::Float(digits) => {
                digits.parse().map(Literal::Wide).map_err(|_| {
                    juniper::ParseError::ExpectedScalarError("The number is out of range")
                })
            }
        }
    }
}
