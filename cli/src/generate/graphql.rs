//! Reads a GraphQL schema.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{anyhow, bail};
use apollo_compiler::ast::{self, FieldDefinition, InputValueDefinition, OperationType};
use apollo_compiler::parser::LineColumn;
use apollo_compiler::schema::ExtendedType;
use apollo_compiler::{Name, Node, Schema};
use heck::ToSnakeCase;

use super::api::{Api, Field, ModelId, Operation, Shape, Tag, Type, Variant};

/// A query whose name starts with one of these words is grouped under the rest of its name.
const LOOKUPS: [&str; 7] = ["all", "count", "fetch", "find", "get", "list", "search"];

struct Reader<'a> {
    path: &'a Path,
    schema: &'a Schema,
    api: Api,
    ids: HashMap<&'a Name, ModelId>,
    unread: Vec<(ModelId, &'a ExtendedType)>,
}

/// `path` is for errors.
pub(super) fn read(path: &Path, source: String) -> anyhow::Result<Api> {
    // It is not validated, since schemas use directives that only their server defines.
    let builder = Schema::builder().adopt_orphan_extensions().ignore_builtin_redefinitions();
    let schema = builder.parse(source, path).build().map_err(|broken| {
        match broken.errors.iter().next() {
            Some(first) => anyhow!(
                "{}: {}",
                place(path, first.line_column_range().map(|range| range.start)),
                first.error
            ),
            None => anyhow!("{} is no GraphQL schema", path.display()),
        }
    })?;
    if schema.root_operation(OperationType::Subscription).is_some() {
        eprintln!("warning: subscriptions are left out, since they are no trains");
    }
    let mut reader = Reader {
        path,
        schema: &schema,
        api: Api::default(),
        ids: HashMap::new(),
        unread: Vec::new(),
    };
    reader.operations(OperationType::Query)?;
    reader.operations(OperationType::Mutation)?;
    while let Some((id, definition)) = reader.unread.pop() {
        reader.api.models[id].shape = reader.shape(definition)?;
    }
    Ok(reader.api)
}

impl<'a> Reader<'a> {
    fn operations(&mut self, kind: OperationType) -> anyhow::Result<()> {
        let Some(root) = self.schema.root_operation(kind) else { return Ok(()) };
        let ExtendedType::Object(root) = self.definition(root)? else {
            bail!("{}: the root {root} is no object type", self.place_of(root));
        };
        // A field named `_` only keeps a root from being empty.
        for field in root.fields.values().filter(|field| field.name != "_") {
            let is_query = kind == OperationType::Query;
            let operation = Operation {
                name: field.name.to_string(),
                noun: noun(&field.name, is_query),
                description: described(field.description.as_ref()),
                is_query,
                is_deprecated: field.directives.has("deprecated"),
                input: field
                    .arguments
                    .iter()
                    .map(|argument| self.input_field(argument))
                    .collect::<Result<_, _>>()?,
                output: self.type_of(&field.ty)?,
            };
            self.api.operations.push(operation);
        }
        Ok(())
    }

    fn shape(&mut self, definition: &'a ExtendedType) -> anyhow::Result<Shape> {
        let fields: anyhow::Result<_> = match definition {
            ExtendedType::Enum(plain) => {
                let values = plain
                    .values
                    .values()
                    .map(|one| (one.value.to_string(), described(one.description.as_ref())));
                return Ok(Shape::Enum(values.collect()));
            }
            ExtendedType::Union(union) => {
                return self.union(union.members.iter().map(|member| &member.name).collect());
            }
            ExtendedType::Interface(interface) => match self.implementers(&interface.name) {
                none if none.is_empty() => {
                    interface.fields.values().map(|field| self.field(field)).collect()
                }
                members => return self.union(members),
            },
            ExtendedType::Object(object) => {
                object.fields.values().map(|field| self.field(field)).collect()
            }
            ExtendedType::InputObject(input) => {
                input.fields.values().map(|field| self.input_field(field)).collect()
            }
            ExtendedType::Scalar(_) => Ok(Vec::new()),
        };
        Ok(Shape::Struct { fields: fields?, rest: None })
    }

    fn implementers(&self, interface: &Name) -> Vec<&'a Name> {
        let objects = self.schema.types.values().filter_map(ExtendedType::as_object);
        objects
            .filter(|object| object.implements_interfaces.contains(interface))
            .map(|object| &object.name)
            .collect()
    }

    fn union(&mut self, members: Vec<&'a Name>) -> anyhow::Result<Shape> {
        let variant = |name: &'a Name| {
            let case = vec![("__typename".to_owned(), vec![name.as_str().into()])];
            Ok(Variant { ty: self.named(name)?, cases: vec![case] })
        };
        let variants = members.into_iter().map(variant).collect::<anyhow::Result<_>>()?;
        Ok(Shape::Union { variants, tag: Tag::Typename })
    }

    /// Reads a field without its arguments, because a train returns data, not resolvers.
    fn field(&mut self, field: &'a FieldDefinition) -> anyhow::Result<Field> {
        let (key, description) = (field.name.to_string(), described(field.description.as_ref()));
        Ok(Field { key, description, ty: self.type_of(&field.ty)?, is_required: true })
    }

    fn input_field(&mut self, value: &'a InputValueDefinition) -> anyhow::Result<Field> {
        let default =
            value.default_value.as_ref().map(|default| format!("\n\nThe default is {default}."));
        Ok(Field {
            key: value.name.to_string(),
            description: described(value.description.as_ref()) + &default.unwrap_or_default(),
            ty: self.type_of(&value.ty)?,
            is_required: value.is_required(),
        })
    }

    fn type_of(&mut self, ty: &'a ast::Type) -> anyhow::Result<Type> {
        let inner = match ty {
            ast::Type::Named(name) | ast::Type::NonNullNamed(name) => self.named(name)?,
            ast::Type::List(item) | ast::Type::NonNullList(item) => {
                Type::List(Box::new(self.type_of(item)?))
            }
        };
        Ok(if ty.is_non_null() { inner } else { inner.nullable() })
    }

    fn named(&mut self, name: &'a Name) -> anyhow::Result<Type> {
        let definition = self.definition(name)?;
        if definition.is_scalar() {
            return Ok(scalar(name));
        }
        Ok(Type::Model(*self.ids.entry(name).or_insert_with(|| {
            let id = self.api.add(name, described(definition.description()), Shape::EMPTY);
            self.unread.push((id, definition));
            id
        })))
    }

    fn definition(&self, name: &Name) -> anyhow::Result<&'a ExtendedType> {
        self.schema
            .types
            .get(name)
            .ok_or_else(|| anyhow!("{}: the type {name} is not defined", self.place_of(name)))
    }

    fn place_of(&self, name: &Name) -> String {
        place(self.path, name.line_column_range(&self.schema.sources).map(|range| range.start))
    }
}

/// A custom scalar can be any JSON, unless its name is a well-known one.
fn scalar(name: &str) -> Type {
    match name.to_lowercase().as_str() {
        "boolean" => Type::Bool,
        "int" => Type::Int,
        "long" => Type::Long,
        "float" => Type::Float,
        "string" | "id" | "url" | "uri" | "email" | "emailaddress" => Type::String,
        "date" => Type::Date,
        "datetime" => Type::DateTime,
        "uuid" => Type::Uuid,
        _ => Type::Json,
    }
}

/// `users` for `user`, `listUsers`, `userByEmail` and `banUser`.
fn noun(field: &str, is_query: bool) -> String {
    let name = field.to_snake_case();
    let mut words = name.split('_');
    let first = words.next().unwrap_or_default();
    let noun = words.next().filter(|_| !is_query || LOOKUPS.contains(&first)).unwrap_or(first);
    match noun.strip_suffix('y') {
        _ if noun.is_empty() => "general".to_owned(),
        Some(stem) if !stem.ends_with(['a', 'e', 'o', 'u']) => format!("{stem}ies"),
        _ if noun.ends_with("ss")
            || noun.ends_with("ch")
            || noun.ends_with("sh")
            || noun.ends_with('x') =>
        {
            format!("{noun}es")
        }
        _ if noun.ends_with('s') => noun.to_owned(),
        _ => format!("{noun}s"),
    }
}

fn described(description: Option<&Node<str>>) -> String {
    description.map(ToString::to_string).unwrap_or_default()
}

fn place(path: &Path, at: Option<LineColumn>) -> String {
    let position = at.map(|at| format!(", line {} column {}", at.line, at.column));
    format!("{}{}", path.display(), position.unwrap_or_default())
}
