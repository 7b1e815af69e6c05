//! Turns JSON Schemas into types and models.

use std::collections::{HashMap, HashSet, VecDeque};

use serde_json::Value;

use super::keywords::*;
use super::node::{Files, Node, NodeId};
use super::object::{Object, Rest};
use super::tags;
use crate::generate::api::{Api, Field, ModelId, Shape, Tag, Type, Variant};

const MAX_DEPTH: usize = 100;

#[derive(Default)]
pub(super) struct Schemas {
    pub(super) files: Files,
    pub(super) api: Api,
    /// The types found so far. A schema that is still being read maps to JSON, which only a list or
    /// a map of itself sees.
    known: HashMap<NodeId, Type>,
    /// Models are filled in later, so that they can refer to each other at any depth.
    unread: VecDeque<(ModelId, Source)>,
    /// The types of properties that are declared more than once.
    merged: HashMap<Vec<NodeId>, Type>,
    depth: usize,
}

/// What a model is yet to be made from.
enum Source {
    /// The schemas that its value must all fit.
    Struct(Vec<Node>),
    Union(Node, Vec<Node>),
}

impl Schemas {
    pub(super) fn finish(mut self) -> anyhow::Result<Api> {
        while let Some((id, source)) = self.unread.pop_front() {
            let name = self.api.models[id].name.clone();
            self.api.models[id].shape = match source {
                Source::Union(node, choices) => self.union(&node, &choices, &name)?,
                Source::Struct(nodes) => {
                    let object = Object::of_all(&mut self.files, &nodes)?;
                    let rest = match &object.rest {
                        Rest::None => None,
                        Rest::Any => Some(Type::Json),
                        Rest::Of(schema) => Some(self.type_of(schema, &format!("{name} value"))?),
                    };
                    Shape::Struct { rest, fields: self.fields(&object, &name)? }
                }
            };
        }
        self.keep_tags();
        Ok(self.api)
    }

    /// A choice need not declare the property that tells it apart. It gets a field for that, or it would drop it.
    fn keep_tags(&mut self) {
        let mut tagged = Vec::new();
        for model in &self.api.models {
            if let Shape::Union { variants, tag: Tag::Property(key) } = &model.shape {
                tagged.extend(
                    variants
                        .iter()
                        .filter_map(|variant| Some((variant.ty.inline_model()?, key.clone()))),
                );
            }
        }
        let mut seen = HashSet::new();
        while let Some((id, key)) = tagged.pop() {
            match &mut self.api.models[id].shape {
                _ if !seen.insert((id, key.clone())) => {}
                Shape::Struct { fields, rest: None }
                    if fields.iter().all(|field| field.key != key) =>
                {
                    fields.push(Field {
                        key,
                        description: String::new(),
                        ty: Type::String,
                        is_required: false,
                    });
                }
                Shape::Union { variants, .. } => {
                    tagged.extend(
                        variants
                            .iter()
                            .filter_map(|variant| Some((variant.ty.inline_model()?, key.clone()))),
                    );
                }
                _ => {}
            }
        }
    }

    /// The type of a schema. `name` names the model, if the schema needs one.
    pub(super) fn type_of(&mut self, node: &Node, name: &str) -> anyhow::Result<Type> {
        if let Some(known) = self.known.get(&node.id()) {
            return Ok(known.clone());
        } else if self.depth == MAX_DEPTH {
            return Err(node.error(format_args!("schemas are nested over {MAX_DEPTH} deep")));
        } else if !matches!(node.value(), Value::Object(_) | Value::Bool(_) | Value::Null) {
            return Err(node.error("a schema must be an object"));
        }
        self.known.insert(node.id(), Type::Json);
        self.depth += 1;
        let ty = self.read(node, name)?;
        self.depth -= 1;
        let ty = if takes_null(node)? { ty.nullable() } else { ty };
        self.known.insert(node.id(), ty.clone());
        Ok(ty)
    }

    fn read(&mut self, node: &Node, name: &str) -> anyhow::Result<Type> {
        let (parts, choices) = (telling(node.at("allOf"))?, choices(node)?);
        if has_properties(node) {
            return Ok(self.model(node, name, None));
        }
        let target = self.files.referent(node)?;
        let pieces = parts.len() + usize::from(target.is_some()) + usize::from(!choices.is_empty());
        if pieces > 1 && self.is_composed(node, &parts, !choices.is_empty())? {
            return Ok(self.model(node, name, None));
        } else if let Some(target) = target.filter(|_| choices.is_empty()) {
            self.files.resolve(&target)?;
            let own = Some(target.name()).filter(|own| !["schema", "items"].contains(&&**own));
            return self.type_of(&target, own.as_deref().unwrap_or(name));
        }
        match parts.as_slice() {
            [] if choices.is_empty() => self.plain(node, name),
            [first, ..] if choices.is_empty() => {
                let is_specific = |part: &&Node| {
                    TELLING.iter().any(|key| *key != "type" && part.at(key).exists())
                };
                self.type_of(parts.iter().find(is_specific).unwrap_or(first), name)
            }
            _ if takes_anything(node) => Ok(Type::Json),
            _ => self.either(node, choices, name),
        }
    }

    /// Whether the pieces of a schema add up to an object that no one of them could stand for.
    fn is_composed(
        &mut self,
        node: &Node,
        parts: &[Node],
        has_choices: bool,
    ) -> anyhow::Result<bool> {
        let mut unions = usize::from(has_choices);
        for part in parts {
            let choices = choices(&self.files.resolve(part)?)?;
            let first = choices.first().map(|choice| self.object(choice)).transpose()?;
            unions += usize::from(first.is_some_and(|object| !object.properties.is_empty()));
        }
        Ok(unions > 1 || !self.object(node)?.properties.is_empty())
    }

    fn plain(&mut self, node: &Node, name: &str) -> anyhow::Result<Type> {
        let kinds: Vec<_> = kinds(node).into_iter().filter(|kind| *kind != "null").collect();
        if node.at("x-ms-enum").flag("modelAsString") && strings(node).is_some() {
            return Ok(Type::String);
        } else if let Some(values) = strings(node) {
            return Ok(self.enumeration(node, name, values));
        }
        let has = |key| node.at(key).exists();
        let kind = match kinds[..] {
            [] if has("items") => "array",
            [] if has("additionalProperties") => "object",
            [] => return Ok(kind_of(values(node)).map_or(Type::Json, |kind| scalar(kind, node))),
            [kind] => kind,
            _ => return Ok(Type::Json),
        };
        let mut inner =
            |key, word| self.type_of(&node.at(key), &format!("{name} {word}")).map(Box::new);
        Ok(match (kind, node.text("format")) {
            ("boolean" | "integer" | "number", _) => scalar(kind, node),
            ("string", "date") => Type::Date,
            ("string", "date-time") => Type::DateTime,
            ("string", "uuid") => Type::Uuid,
            ("string", _) => Type::String,
            ("array", _) if has("prefixItems") || node.value()["items"].is_array() => {
                Type::List(Box::new(Type::Json))
            }
            ("array", _) => Type::List(inner("items", "item")?),
            ("object", _) => Type::Map(inner("additionalProperties", "value")?),
            _ => return Err(node.error(format_args!("{kind:?} is no type of JSON Schema"))),
        })
    }

    fn either(&mut self, node: &Node, all: Vec<Node>, name: &str) -> anyhow::Result<Type> {
        let (count, mut choices) = (all.len(), Vec::new());
        for choice in all {
            choices.extend((!is_null(&self.files.resolve(&choice)?)).then_some(choice));
        }
        let has_null = choices.len() < count;
        let constants = tags::values_of(&mut self.files, node)?.unwrap_or_default();
        let texts = choices.iter().map(strings).collect::<Option<Vec<_>>>();
        let ty = match (choices.as_slice(), texts, kind_of(&constants)) {
            ([], ..) => Type::Json,
            (_, Some(values), _) => self.enumeration(node, name, values.concat()),
            (.., Some(kind)) => scalar(kind, node),
            ([only], ..) => self.type_of(only, name)?,
            _ => self.model(node, name, Some(choices)),
        };
        Ok(if has_null { ty.nullable() } else { ty })
    }

    fn enumeration(&mut self, node: &Node, name: &str, values: Vec<String>) -> Type {
        let mut seen = HashSet::new();
        let values = values
            .into_iter()
            .filter(|value| seen.insert(value.clone()))
            .map(|value| (value, String::new()));
        Type::Model(self.api.add(name, description(node), Shape::Enum(values.collect())))
    }

    fn model(&mut self, node: &Node, name: &str, choices: Option<Vec<Node>>) -> Type {
        let id = self.api.add(name, description(node), Shape::EMPTY);
        let source = match choices {
            Some(choices) => Source::Union(node.clone(), choices),
            None => Source::Struct(vec![node.clone()]),
        };
        self.unread.push_back((id, source));
        Type::Model(id)
    }

    fn union(&mut self, node: &Node, choices: &[Node], name: &str) -> anyhow::Result<Shape> {
        let discriminator = tags::discriminator(&mut self.files, node, choices)?;
        let mut variants = Vec::<Variant>::new();
        let mut cases = tags::by_discriminator(&mut self.files, &discriminator, choices)?;
        for ((choice, case), number) in choices.iter().zip(&mut cases).zip(1..) {
            // The type of a field refuses a wrong string, but takes any number or boolean.
            for key in self
                .object(choice)?
                .properties
                .into_keys()
                .filter(|key| key != discriminator.text("propertyName"))
            {
                let allowed = tags::values_in(&mut self.files, choice, &key)?;
                case.extend(
                    allowed.filter(|values| kind_of(values).is_some()).map(|values| (key, values)),
                );
            }
            let own = Some(choice.text("title").to_owned()).filter(|title| !title.is_empty());
            let ty =
                self.type_of(choice, &own.unwrap_or_else(|| format!("{name} variant {number}")))?;
            match variants.iter_mut().find(|variant| variant.ty == ty) {
                Some(same) => same.cases.push(case.clone()),
                None => variants.push(Variant { ty, cases: vec![case.clone()] }),
            }
        }
        let tag = match discriminator.text("propertyName") {
            "" => Tag::None,
            key => Tag::Property(key.to_owned()),
        };
        // A value may fit several of an `anyOf`, and then each struct would drop the fields of the others.
        let structs = variants.iter().filter(|variant| variant.ty.model().is_some()).count();
        if matches!(tag, Tag::None)
            && node.at("anyOf").exists()
            && structs > 1
            && variants.iter().all(|variant| variant.ty != Type::Json)
        {
            variants.push(Variant { ty: Type::Json, cases: vec![Vec::new()] });
        }
        Ok(Shape::Union { variants, tag })
    }

    pub(super) fn object(&mut self, node: &Node) -> anyhow::Result<Object> {
        Object::of_all(&mut self.files, std::slice::from_ref(node))
    }

    /// The type of a value that must fit all these schemas: that of the first, unless it would drop what another declares.
    fn type_of_all(&mut self, schemas: &[Node], name: &str) -> anyhow::Result<Type> {
        let [first, others @ ..] = schemas else { return Ok(Type::Json) };
        let ids = Vec::from_iter(schemas.iter().map(Node::id));
        if others.is_empty() {
            return self.type_of(first, name);
        } else if let Some(known) = self.merged.get(&ids) {
            return Ok(known.clone());
        }
        self.merged.insert(ids.clone(), Type::Json);
        let targets = schemas
            .iter()
            .map(|schema| self.files.resolve(schema))
            .collect::<Result<Vec<_>, _>>()?;
        let items = Vec::from_iter(targets.iter().map(|target| target.at("items")).filter(tells));
        let merged = if items.len() > 1 && targets[0].at("items").exists() {
            Some(Type::List(Box::new(self.type_of_all(&items, &format!("{name} item"))?)))
        } else if self.would_drop(first, others)? {
            let id = self.api.add(name, description(first), Shape::EMPTY);
            self.unread.push_back((id, Source::Struct(schemas.to_vec())));
            Some(Type::Model(id))
        } else {
            None
        };
        let ty = match merged {
            Some(ty) if takes_null(first)? || takes_null(&targets[0])? => ty.nullable(),
            Some(ty) => ty,
            None => self.type_of(first, name)?,
        };
        self.merged.insert(ids, ty.clone());
        Ok(ty)
    }

    fn would_drop(&mut self, first: &Node, others: &[Node]) -> anyhow::Result<bool> {
        let (own, rest) = (self.object(first)?, Object::of_all(&mut self.files, others)?);
        let is_object =
            !own.properties.is_empty() || !choices(&self.files.resolve(first)?)?.is_empty();
        Ok(is_object && !own.covers(&rest))
    }

    /// One model serves requests and responses, so what only one of them has is optional.
    pub(super) fn fields(&mut self, object: &Object, owner: &str) -> anyhow::Result<Vec<Field>> {
        let field = |(key, schemas): (&String, &Vec<Node>)| {
            let ty = if object.refined.contains(key) {
                Type::Json
            } else {
                self.type_of_all(schemas, &format!("{owner} {key}"))?
            };
            let first = schemas.first().filter(|_| object.required.contains(key));
            Ok(Field {
                key: key.clone(),
                description: schemas.first().map(description).unwrap_or_default(),
                ty,
                is_required: first.map(|schema| self.goes_one_way(schema)).transpose()?
                    == Some(false),
            })
        };
        object.properties.iter().map(field).collect()
    }

    fn goes_one_way(&mut self, schema: &Node) -> anyhow::Result<bool> {
        let parts = [vec![schema.clone()], schema.at("allOf").items()?].concat();
        let targets =
            parts.iter().map(|part| self.files.resolve(part)).collect::<Result<Vec<_>, _>>()?;
        Ok(parts.iter().chain(&targets).any(|part| part.flag("readOnly") || part.flag("writeOnly")))
    }
}

/// The type of a boolean, an integer or a number.
fn scalar(kind: &str, node: &Node) -> Type {
    let is_beyond_long =
        node.value()["maximum"].as_u64().is_some_and(|most| i64::try_from(most).is_err())
            && node.value()["minimum"].as_u64().is_some();
    let is_beyond_int =
        node.value()["maximum"].as_u64().is_some_and(|most| i32::try_from(most).is_err());
    match (kind, node.text("format")) {
        ("boolean", _) => Type::Bool,
        ("integer", "int32") if !is_beyond_int => Type::Int,
        ("integer", "uint64" | "uint") => Type::UnsignedLong,
        ("integer", _) if is_beyond_long => Type::UnsignedLong,
        ("integer", _) => Type::Long,
        _ => Type::Float,
    }
}
