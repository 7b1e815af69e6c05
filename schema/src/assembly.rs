//! A schema while its fields are being added.

use futures_util::FutureExt;
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::catalog::{Catalog, Direction, RustType};
use crate::error::{ApiError, SchemaError};
use crate::model::{Definition, Field, Model, Shape, Type};
use crate::resolve::{Call, Function, Gate, Resolver};
use crate::translate::Translator;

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

    /// The same for one of Trax's own.
    pub(crate) fn own_namespace(
        &mut self,
        (parent, name): (&str, &str),
        ty: &str,
        gate: &Gate,
    ) -> Result<(), SchemaError> {
        let (parent, ty) = (self.model.own_name(parent), self.model.free_name(ty.to_owned(), TRAX));
        self.namespace(&parent, name, &ty, gate.clone(), TRAX)
    }

    /// A field whose arguments are the fields of `arguments`, and whose type is that of `output`.
    pub(crate) fn signature(
        &mut self,
        name: &str,
        arguments: RustType,
        output: RustType,
    ) -> Result<Field, SchemaError> {
        self.translated(name, arguments, output, |translator| translator)
    }

    /// The same for Trax's own types.
    pub(crate) fn own_signature<Arguments: JsonSchema, Output: JsonSchema>(
        &mut self,
        name: &str,
    ) -> Result<Field, SchemaError> {
        let (arguments, output) = (RustType::of::<Arguments>(), RustType::of::<Output>());
        self.translated(name, arguments, output, |translator| translator.giving_way())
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
        let field = self.own_signature::<Arguments, Output>(name)?.described(description);
        self.add(&self.model.own_name(object), field, Resolver::Lookup(answered_by(function)), TRAX)
    }

    /// The same for a field that counts as a train in the request's limits.
    pub(crate) fn dispatch<Arguments, Output, F>(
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
        let field = self.own_signature::<Arguments, Output>(name)?.described(description);
        self.add(&self.model.own_name(object), field, Resolver::Train(answered_by(function)), TRAX)
    }

    fn translated(
        &mut self,
        name: &str,
        arguments: RustType,
        output: RustType,
        adjust: fn(Translator<'_>) -> Translator<'_>,
    ) -> Result<Field, SchemaError> {
        let [mut inputs, mut outputs] = [Direction::Input, Direction::Output].map(Catalog::new);
        let ty = adjust(Translator::new(&mut self.model, &mut outputs, output)).translate()?;
        let arguments =
            adjust(Translator::new(&mut self.model, &mut inputs, arguments)).arguments()?;
        Ok(Field { arguments, ..Field::new(name, ty) })
    }
}

/// A typed function as the resolver of a field.
fn answered_by<Arguments, Output, F>(function: fn(Call, Arguments) -> F) -> Function<Value>
where
    Arguments: DeserializeOwned + Send + 'static,
    Output: Serialize,
    F: Future<Output = Result<Output, ApiError>> + Send + 'static,
{
    Box::new(move |mut call: Call| {
        async move {
            let arguments = call.take_arguments()?;
            serde_json::to_value(function(call, arguments).await?).map_err(ApiError::internal)
        }
        .boxed()
    })
}
