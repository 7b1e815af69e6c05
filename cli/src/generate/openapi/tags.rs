//! The values that tell the choices of a `oneOf` or an `anyOf` apart.

use std::collections::HashSet;

use serde_json::Value;

use super::keywords::{choices, has_properties, listed, telling};
use super::node::{Files, Node, NodeId};
use crate::generate::api::Case;

const MAX_DEPTH: usize = 100;

/// The values that a schema allows. `None` if it does not list them.
type Allowed = Option<Vec<Value>>;

/// The union's discriminator. Where that leaves the mapping open, it is that of a base which all its choices share.
pub(super) fn discriminator(
    files: &mut Files,
    union: &Node,
    choices: &[Node],
) -> anyhow::Result<Node> {
    let own = union.at("discriminator");
    let key = own.text("propertyName");
    let inherited = choices
        .iter()
        .map(|choice| inherited(files, choice))
        .collect::<anyhow::Result<Vec<_>>>()?;
    let is_shared =
        |one: &Node| inherited.iter().all(|all| all.iter().any(|other| other.id() == one.id()));
    let says_more = |one: &Node| {
        one.at("mapping").exists()
            && !own.at("mapping").exists()
            && (key.is_empty() || key == one.text("propertyName"))
    };
    let found = inherited.iter().flatten().find(|one| says_more(one) && is_shared(one));
    Ok(found.unwrap_or(&own).clone())
}

/// The discriminators of a schema and its bases, nearest first.
fn inherited(files: &mut Files, schema: &Node) -> anyhow::Result<Vec<Node>> {
    let (mut found, mut seen, mut next) = (Vec::new(), HashSet::new(), vec![schema.clone()]);
    while let Some(node) = next.pop() {
        if seen.insert(node.id()) {
            found.extend(Some(node.at("discriminator")).filter(Node::exists));
            next.extend(files.referent(&node)?.into_iter().chain(node.at("allOf").items()?));
        }
    }
    Ok(found)
}

/// For each choice, the values of the discriminator that mean it: those that are mapped to it, and those that its
/// schema allows or else its name. A value that is mapped to a choice, or is its name, means no other.
pub(super) fn by_discriminator(
    files: &mut Files,
    discriminator: &Node,
    choices: &[Node],
) -> anyhow::Result<Vec<Case>> {
    let key = discriminator.text("propertyName");
    if key.is_empty() {
        return Ok(vec![Case::new(); choices.len()]);
    }
    let tags = choices
        .iter()
        .map(|choice| Tags::of(files, discriminator, choice))
        .collect::<anyhow::Result<Vec<_>>>()?;
    let is_mapped = |value: &Value| tags.iter().any(|any| any.mapped.contains(value));
    let is_a_name = |value: &Value| {
        tags.iter().any(|any| any.names.contains(value) && any.allowed().contains(value))
    };
    let case = |own: &Tags| {
        let is_free =
            |value: &&Value| !is_mapped(value) && (own.names.contains(value) || !is_a_name(value));
        let values: Vec<_> =
            own.mapped.iter().chain(own.allowed().iter().filter(is_free)).cloned().collect();
        if values.is_empty() { Case::new() } else { vec![(key.to_owned(), values)] }
    };
    Ok(tags.iter().map(case).collect())
}

/// What is known of one choice's tag.
struct Tags {
    mapped: Vec<Value>,
    names: Vec<Value>,
    declared: Allowed,
}

impl Tags {
    fn of(files: &mut Files, discriminator: &Node, choice: &Node) -> anyhow::Result<Self> {
        let declared = values_in(files, choice, discriminator.text("propertyName"))?;
        let (targets, mut mapped) = (targets(files, choice)?, Vec::new());
        for (tag, entry) in discriminator.at("mapping").entries()? {
            let reference = entry.value().as_str().unwrap_or_default();
            let is_path = reference.contains(['#', '/'])
                || [".yaml", ".yml", ".json"].iter().any(|end| reference.ends_with(end));
            let meant = if is_path { Some(files.follow(&entry, reference)?.id()) } else { None };
            if targets.iter().any(|target| {
                meant.as_ref().map_or(target.name() == reference, |id| *id == target.id())
            }) {
                // A mapping's keys are text, even if the property is a number.
                let typed = declared.iter().flatten().find(|value| {
                    !value.is_string() && tag.parse::<Value>().is_ok_and(|tag| tag == **value)
                });
                mapped.push(typed.cloned().unwrap_or(tag.into()));
            }
        }
        Ok(Self {
            mapped,
            names: targets.iter().map(|target| target.name().into()).collect(),
            declared,
        })
    }

    fn allowed(&self) -> &[Value] {
        self.declared.as_deref().unwrap_or(&self.names)
    }
}

/// The named schemas that a choice stands for: what it refers to or only wraps, and the choices of those.
fn targets(files: &mut Files, choice: &Node) -> anyhow::Result<Vec<Node>> {
    let (mut targets, mut seen, mut next) = (Vec::new(), HashSet::new(), vec![choice.clone()]);
    while let Some(node) = next.pop() {
        if !seen.insert(node.id()) {
            continue;
        }
        let (target, parts) = (files.referent(&node)?, telling(node.at("allOf"))?);
        let is_wrapper = node.id() == choice.id() && parts.len() == 1 && !has_properties(&node);
        next.extend(
            target
                .iter()
                .cloned()
                .chain(choices(&node)?)
                .chain(parts.into_iter().filter(|_| is_wrapper)),
        );
        targets.extend(target);
    }
    Ok(targets)
}

/// The values that a schema allows, wherever it lists them.
pub(super) fn values_of(files: &mut Files, schema: &Node) -> anyhow::Result<Allowed> {
    Search { files, key: None, seen: HashSet::new() }.allowed(schema, 0)
}

/// The same for one property of an object.
pub(super) fn values_in(files: &mut Files, object: &Node, key: &str) -> anyhow::Result<Allowed> {
    Search { files, key: Some(key), seen: HashSet::new() }.allowed(object, 0)
}

struct Search<'a> {
    files: &'a mut Files,
    key: Option<&'a str>,
    /// A subtype and its base may refer to each other.
    seen: HashSet<NodeId>,
}

impl Search<'_> {
    fn allowed(&mut self, node: &Node, depth: usize) -> anyhow::Result<Allowed> {
        if depth == MAX_DEPTH || !node.exists() || !self.seen.insert(node.id()) {
            return Ok(None);
        }
        let mut allowed = match self.key {
            Some(key) => {
                let property = self.files.resolve(&node.at("properties"))?.at(key);
                values_of(self.files, &property)?
            }
            None => listed(node),
        };
        for part in self
            .files
            .referent(node)?
            .into_iter()
            .chain(node.at("allOf").items()?.into_iter().rev())
        {
            allowed = both(allowed, self.allowed(&part, depth + 1)?);
        }
        let mut any = Vec::new();
        for choice in choices(node)? {
            let Some(values) = self.allowed(&choice, depth + 1)? else { return Ok(allowed) };
            any.extend(values);
        }
        Ok(both(allowed, Some(any).filter(|any| !any.is_empty())))
    }
}

/// If they have nothing in common, the first overrides the second, as the type of its field does.
fn both(first: Allowed, second: Allowed) -> Allowed {
    let (Some(one), Some(other)) = (&first, &second) else { return first.or(second) };
    let common: Vec<_> = one.iter().filter(|value| other.contains(value)).cloned().collect();
    if common.is_empty() { first } else { Some(common) }
}
