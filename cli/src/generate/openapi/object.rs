//! Gathers an object's own properties and those that it inherits.

use std::collections::{BTreeMap, HashSet};

use serde_json::Value;

use super::keywords::{choices, tells};
use super::node::{Files, Node, NodeId};

/// Each of these lets an object have properties that `properties` does not list.
const OPENING: [&str; 5] =
    ["patternProperties", "unevaluatedProperties", "then", "else", "dependentSchemas"];

#[derive(Default)]
pub(super) struct Object {
    /// Each property's schemas: the object's own before an inherited one, and a later part's before an earlier one's.
    /// A property that is only required has none.
    pub(super) properties: BTreeMap<String, Vec<Node>>,
    pub(super) required: HashSet<String>,
    /// The properties to whose insides one of its choices may add.
    pub(super) refined: HashSet<String>,
    pub(super) rest: Rest,
}

/// What further properties an object has.
#[derive(Default)]
pub(super) enum Rest {
    #[default]
    None,
    Of(Node),
    Any,
}

impl Object {
    /// The object that fits all these schemas.
    pub(super) fn of_all(files: &mut Files, schemas: &[Node]) -> anyhow::Result<Self> {
        let (mut object, mut seen, mut own) = (Self::default(), HashSet::new(), Vec::new());
        for schema in schemas {
            own.extend([schema.id(), files.resolve(schema)?.id()]);
        }
        let mut parts = Vec::from_iter(schemas.iter().rev().cloned());
        while let Some(part) = parts.pop() {
            if !seen.insert(part.id()) {
                continue;
            }
            object.add(files, &part)?;
            // The properties of its choices and subtypes are kept as further ones, unless it is their parent.
            let has_heirs = part.at("discriminator").exists() || !choices(&part)?.is_empty();
            if has_heirs && (own.contains(&part.id()) || !is_parent(files, &part, &seen)?) {
                object.add_choices(files, &part)?;
            }
            parts.extend(files.referent(&part)?.into_iter().chain(part.at("allOf").items()?));
        }
        if !object.properties.is_empty() {
            object
                .required
                .iter()
                .for_each(|key| _ = object.properties.entry(key.clone()).or_default());
        }
        Ok(object)
    }

    fn add(&mut self, files: &mut Files, part: &Node) -> anyhow::Result<()> {
        for (key, schema) in files.resolve(&part.at("properties"))?.entries()? {
            let known = self.properties.entry(key).or_default();
            if known.is_empty() || tells(&schema) {
                known.retain(tells);
                known.push(schema);
            }
        }
        let required = part.value()["required"].as_array().into_iter().flatten();
        self.required.extend(required.filter_map(Value::as_str).map(str::to_owned));
        let allows = |key: &str| part.at(key).exists() && *part.at(key).value() != false;
        if OPENING.into_iter().any(allows) {
            self.rest = Rest::Any;
        } else if allows("additionalProperties") && self.is_closed() {
            self.rest = Rest::Of(part.at("additionalProperties"));
        }
        Ok(())
    }

    fn add_choices(&mut self, files: &mut Files, part: &Node) -> anyhow::Result<()> {
        self.rest = Rest::Any;
        for choice in choices(part)? {
            let properties = files.resolve(&choice)?.at("properties");
            for (key, schema) in files.resolve(&properties)?.entries()? {
                if has_insides(&files.resolve(&schema)?) {
                    self.refined.insert(key);
                }
            }
        }
        Ok(())
    }

    /// Whether it keeps all that `other` declares.
    pub(super) fn covers(&self, other: &Self) -> bool {
        other.properties.iter().all(|(key, theirs)| {
            self.properties.get(key).is_some_and(|ours| {
                let is_ours = |schema: &Node| ours.iter().any(|own| own.id() == schema.id());
                theirs.iter().all(|schema| is_ours(schema) || !has_insides(schema))
            })
        })
    }

    pub(super) fn is_closed(&self) -> bool {
        matches!(self.rest, Rest::None)
    }

    pub(super) fn for_request(mut self) -> Self {
        self.properties
            .retain(|_, schemas| !schemas.first().is_some_and(|schema| schema.flag("readOnly")));
        self
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &str> {
        self.properties.keys().map(String::as_str)
    }
}

fn has_insides(schema: &Node) -> bool {
    ["$ref", "properties", "items", "allOf"].into_iter().any(|key| schema.at(key).exists())
}

/// Whether it is the base of subtypes, of which one of `heirs` is one.
fn is_parent(files: &mut Files, part: &Node, heirs: &HashSet<NodeId>) -> anyhow::Result<bool> {
    let choices = choices(part)?;
    for choice in &choices {
        if heirs.contains(&files.resolve(choice)?.id()) {
            return Ok(true);
        }
    }
    Ok(choices.is_empty() && part.at("discriminator").exists())
}
