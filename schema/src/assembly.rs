//! A schema while its fields are being added.

use futures_util::FutureExt;
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{ApiError, SchemaError};
use crate::model::{Definition, Field, Model, Shape, Type};
use crate::resolve::{Call, Gate, Resolver};
use crate::translate::{Direction, RustType, Translator};

/// The origin of what is built in.
pub(crate) const TRAX: &str = "Trax";

pub(crate) struct Assembly {
    pub(crate) model: Model,
    pub(crate) resolvers: Vec<Resolver>,
}

/// Arguments for a field that has none.
#[derive(serde::Deserialize, JsonSchema)]
pub(crate) struct NoArguments {}

impl Assembly {
    pub(crate) fn new() -> Result<Self, SchemaError> {
        let mut assembly = Self { model: Model::new(), resolvers: Vec::new() };
        ["Query", "Mutation", "Subscription"]
            .into_iter()
            .try_for_each(|root| assembly.object(root, Vec::new(), TRAX))?;
        Ok(assembly)
    }

    pub(crate) fn object(
        &mut self,
        name: &str,
        fields: Vec<Field>,
        origin: &str,
    ) -> Result<(), SchemaError> {
        self.model.define(
            name,
            Definition {
                shape: Shape::Object(fields),
                description: None,
                origin: origin.to_owned(),
            },
        )
    }

    pub(crate) fn add(
        &mut self,
        object: &str,
        field: Field,
        resolver: Resolver,
        origin: &str,
    ) -> Result<(), SchemaError> {
        self.model.add_field(
            object,
            Field { resolver: Some(self.resolvers.len()), ..field },
            origin,
        )?;
        self.resolvers.push(resolver);
        Ok(())
    }

    /// Adds the field `name` of the type `ty` to `parent`, unless it is there, to hold further fields.
    pub(crate) fn namespace(
        &mut self,
        parent: &str,
        name: &str,
        ty: &str,
        gate: Gate,
        origin: &str,
    ) -> Result<(), SchemaError> {
        if self.model.field(parent, name).is_some_and(|field| field.ty.name() == ty) {
            return Ok(());
        }
        self.add(parent, Field::new(name, Type::required(ty)), Resolver::Namespace(gate), origin)?;
        self.object(ty, Vec::new(), origin)
    }

    /// A field whose arguments are the fields of `Arguments`, and whose type is that of `Output`.
    pub(crate) fn signature(
        &mut self,
        name: &str,
        arguments: RustType,
        output: RustType,
    ) -> Result<Field, SchemaError> {
        let ty = Translator::new(&mut self.model, output, Direction::Output).translate()?;
        Ok(Field {
            arguments: Translator::new(&mut self.model, arguments, Direction::Input).arguments()?,
            ..Field::new(name, ty)
        })
    }

    /// Adds a built-in field that is answered by a Rust function.
    pub(crate) fn lookup<Arguments, Output, F>(
        &mut self,
        (object, name): (&str, &str),
        description: &str,
        function: fn(Call, Arguments) -> F,
    ) -> Result<(), SchemaError>
    where
        Arguments: DeserializeOwned + JsonSchema + Send + 'static,
        Output: Serialize + JsonSchema,
        F: Future<Output = Result<Output, ApiError>> + Send + 'static,
    {
        let field = self
            .signature(name, RustType::of::<Arguments>(), RustType::of::<Output>())?
            .described(description);
        let resolve = move |mut call: Call| {
            async move {
                let arguments = call.take_arguments()?;
                serde_json::to_value(function(call, arguments).await?).map_err(ApiError::internal)
            }
            .boxed()
        };
        self.add(object, field, Resolver::Lookup(Box::new(resolve)), TRAX)
    }
}
