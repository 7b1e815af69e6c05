//! Turns JSON Schemas into types and models.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};

use serde_json::Value;

use super::node::{Files, Node, NodeId};
use crate::generate::api::{Api, Field, ModelId, Shape, Tag, Type, Variant};

const MAX_DEPTH: usize = 100;
/// Any of these says something about a value's type.
const TELLING: [&str; 10] = [
    "$ref",
    "type",
    "properties",
    "additionalProperties",
    "items",
    "enum",
    "const",
    "allOf",
    "oneOf",
    "anyOf",
];

#[derive(Default)]
pub(super) struct Schemas {
    pub(super) files: Files,
    pub(super) api: Api,
    /// The types found so far. A schema that is still being read maps to JSON, which only a list or
    /// a map of itself sees.
    known: HashMap<NodeId, Type>,
    /// Models are filled in later, so that they can refer to each other at any depth.
    unread: VecDeque<(ModelId, Node, Option<Vec<Node>>)>,
    depth: usize,
}

/// An object's own properties and those that it inherits.
#[derive(Default)]
pub(super) struct Object {
    properties: BTreeMap<String, Node>,
    required: HashSet<String>,
    /// The schema of further properties.
    pub(super) rest: Option<Node>,
}

impl Schemas {
    pub(super) fn finish(mut self) -> anyhow::Result<Api> {
        while let Some((id, node, choices)) = self.unread.pop_front() {
            let name = self.api.models[id].name.clone();
            self.api.models[id].shape = match choices {
                Some(choices) => self.union(&node, &choices, &name)?,
                None => {
                    let object = self.object(&node)?;
                    let rest = object
                        .rest
                        .as_ref()
                        .map(|rest| self.type_of(rest, &format!("{name} value")));
                    Shape::Struct { rest: rest.transpose()?, fields: self.fields(&object, &name)? }
                }
            };
        }
        Ok(self.api)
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
        let takes_null = node.flag("nullable")
            || node.at("allOf").items()?.iter().any(|part| part.flag("nullable") && !tells(part))
            || kinds(node).contains(&"null")
            || values(node).contains(&&Value::Null);
        let ty = if takes_null { ty.nullable() } else { ty };
        self.known.insert(node.id(), ty.clone());
        Ok(ty)
    }

    fn read(&mut self, node: &Node, name: &str) -> anyhow::Result<Type> {
        let (parts, choices) = (telling(node.at("allOf"))?, choices(node)?);
        if has_properties(node) {
            return Ok(self.model(node, name, None));
        } else if let Some(target) = self.files.referent(node)? {
            self.files.resolve(&target)?;
            let own = Some(target.name()).filter(|own| !["schema", "items"].contains(&&**own));
            return self.type_of(&target, own.as_deref().unwrap_or(name));
        }
        match parts.as_slice() {
            [] if choices.is_empty() => self.plain(node, name),
            [] => self.either(node, choices, name),
            [_, _, ..] if !self.object(node)?.properties.is_empty() => {
                Ok(self.model(node, name, None))
            }
            [first, ..] => {
                let is_specific = |part: &&Node| {
                    TELLING.iter().any(|key| *key != "type" && part.at(key).exists())
                };
                self.type_of(parts.iter().find(is_specific).unwrap_or(first), name)
            }
        }
    }

    fn plain(&mut self, node: &Node, name: &str) -> anyhow::Result<Type> {
        let kinds: Vec<_> = kinds(node).into_iter().filter(|kind| *kind != "null").collect();
        if let Some(values) = strings(node) {
            return Ok(self.enumeration(node, name, values));
        }
        let has = |key| node.at(key).exists();
        let kind = match kinds[..] {
            [] if has("items") => "array",
            [] if has("additionalProperties") => "object",
            [kind] => kind,
            _ => return Ok(Type::Json),
        };
        let mut inner =
            |key, word| self.type_of(&node.at(key), &format!("{name} {word}")).map(Box::new);
        Ok(match (kind, node.text("format")) {
            ("boolean", _) => Type::Bool,
            ("integer", "int32") => Type::Int,
            ("integer", _) => Type::Long,
            ("number", _) => Type::Float,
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
        let (nulls, choices): (Vec<_>, Vec<_>) = all
            .into_iter()
            .partition(|choice| kinds(choice) == ["null"] || values(choice) == [&Value::Null]);
        let ty = match (choices.as_slice(), choices.iter().map(strings).collect::<Option<Vec<_>>>())
        {
            ([], _) => Type::Json,
            (_, Some(values)) => self.enumeration(node, name, values.concat()),
            ([only], _) => self.type_of(only, name)?,
            _ => self.model(node, name, Some(choices)),
        };
        Ok(if nulls.is_empty() { ty } else { ty.nullable() })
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
        self.unread.push_back((id, node.clone(), choices));
        Type::Model(id)
    }

    fn union(&mut self, node: &Node, choices: &[Node], name: &str) -> anyhow::Result<Shape> {
        let (discriminator, mut variants) = (node.at("discriminator"), Vec::<Variant>::new());
        for (choice, number) in choices.iter().zip(1..) {
            let own = Some(choice.text("title").to_owned()).filter(|title| !title.is_empty());
            let ty =
                self.type_of(choice, &own.unwrap_or_else(|| format!("{name} variant {number}")))?;
            if variants.iter().all(|variant| variant.ty != ty) {
                variants.push(Variant { ty, tags: self.tags(&discriminator, choice)? });
            }
        }
        let tag = match discriminator.text("propertyName") {
            key if key.is_empty() || variants.iter().any(|variant| variant.tags.is_empty()) => {
                Tag::None
            }
            key => Tag::Property(key.to_owned()),
        };
        // A value may fit several of an `anyOf`, and then each struct refuses the fields of the others.
        let structs = variants.iter().filter(|variant| variant.ty.model().is_some()).count();
        if matches!(tag, Tag::None)
            && node.at("anyOf").exists()
            && structs > 1
            && variants.iter().all(|variant| variant.ty != Type::Json)
        {
            variants.push(Variant { ty: Type::Json, tags: Vec::new() });
        }
        Ok(Shape::Union { variants, tag })
    }

    /// The tag values of a choice: from the mapping, or else those that the choice allows in that
    /// property, or else its name.
    fn tags(&mut self, discriminator: &Node, choice: &Node) -> anyhow::Result<Vec<String>> {
        let (target, mut tags) = (self.files.referent(choice)?, Vec::new());
        for (tag, entry) in discriminator.at("mapping").entries()? {
            let reference = entry.value().as_str().unwrap_or_default();
            let is_meant = match &target {
                Some(target)
                    if reference.contains(['#', '/'])
                        || reference.ends_with(".yaml")
                        || reference.ends_with(".json") =>
                {
                    self.files.follow(&entry, reference)?.id() == target.id()
                }
                target => target.as_ref().is_some_and(|target| target.name() == reference),
            };
            tags.extend(is_meant.then_some(tag));
        }
        if !tags.is_empty() {
            return Ok(tags);
        }
        let property = self.object(choice)?.properties.remove(discriminator.text("propertyName"));
        let fixed = property.as_ref().and_then(strings).filter(|values| values.len() == 1);
        Ok(fixed.unwrap_or_else(|| target.iter().map(Node::name).collect()))
    }

    /// Of two schemas for one property, the object's own wins over an inherited one, and a later part's over an earlier one's.
    pub(super) fn object(&mut self, node: &Node) -> anyhow::Result<Object> {
        let (mut object, mut seen, mut parts) =
            (Object::default(), HashSet::new(), vec![node.clone()]);
        while let Some(part) = parts.pop() {
            if !seen.insert(part.id()) {
                continue;
            }
            for (key, schema) in part.at("properties").entries()? {
                let known = object.properties.entry(key).or_insert_with(|| schema.clone());
                if !tells(known) {
                    *known = schema;
                }
            }
            let required = part.value()["required"].as_array().into_iter().flatten();
            object.required.extend(required.filter_map(Value::as_str).map(str::to_owned));
            // The properties of its choices and subtypes are kept as further ones, unless it is their parent.
            let is_parent = part.id() != node.id() && part.at("discriminator").exists();
            let rest = part.at("additionalProperties");
            let has_heirs = part.at("discriminator").exists() || !choices(&part)?.is_empty();
            if rest.exists() && *rest.value() != false || has_heirs && !is_parent {
                object.rest.get_or_insert(rest);
            }
            parts.extend(self.files.referent(&part)?.into_iter().chain(part.at("allOf").items()?));
        }
        Ok(object)
    }

    /// One model serves requests and responses, so what only one of them has is optional.
    pub(super) fn fields(&mut self, object: &Object, owner: &str) -> anyhow::Result<Vec<Field>> {
        let field = |(key, schema): (&String, &Node)| {
            Ok(Field {
                key: key.clone(),
                description: description(schema),
                ty: self.type_of(schema, &format!("{owner} {key}"))?,
                is_required: object.required.contains(key) && !self.goes_one_way(schema)?,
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

impl Object {
    pub(super) fn for_request(mut self) -> Self {
        self.properties.retain(|_, schema| !schema.flag("readOnly"));
        self
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &str> {
        self.properties.keys().map(String::as_str)
    }
}

fn description(node: &Node) -> String {
    node.text("description").to_owned()
}

fn has_properties(node: &Node) -> bool {
    node.value()["properties"].as_object().is_some_and(|properties| !properties.is_empty())
}

fn tells(node: &Node) -> bool {
    TELLING.iter().any(|key| node.value().get(key).is_some())
}

/// Those schemas of a list that do more than describe or constrain.
fn telling(list: Node) -> anyhow::Result<Vec<Node>> {
    Ok(list.items()?.into_iter().filter(tells).collect())
}

fn choices(node: &Node) -> anyhow::Result<Vec<Node>> {
    Ok([telling(node.at("oneOf"))?, telling(node.at("anyOf"))?].concat())
}

/// YAML reads an unquoted `null` in a list of types as no string.
fn kinds(node: &Node) -> Vec<&str> {
    match &node.value()["type"] {
        Value::Array(kinds) => kinds.iter().map(|kind| kind.as_str().unwrap_or("null")).collect(),
        kind => kind.as_str().into_iter().collect(),
    }
}

fn values(node: &Node) -> Vec<&Value> {
    node.value()["enum"].as_array().into_iter().flatten().chain(node.value().get("const")).collect()
}

/// Its values, if it is an enum of strings. In YAML, those of a string type may be written like numbers.
fn strings(node: &Node) -> Option<Vec<String>> {
    let text = |value: &Value| match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(_) | Value::Bool(_) if kinds(node).contains(&"string") => {
            Some(value.to_string())
        }
        _ => None,
    };
    let strings: Vec<_> = values(node)
        .into_iter()
        .filter(|value| !value.is_null())
        .map(text)
        .collect::<Option<_>>()?;
    (!strings.is_empty()).then_some(strings)
}
