//! Writes the result of an introspection query as a GraphQL schema.

use std::path::Path;

use anyhow::{Context, bail, ensure};
use apollo_compiler::Name;
use serde::Deserialize;

#[derive(Deserialize)]
struct Response {
    data: Option<Box<Response>>,
    #[serde(rename = "__schema")]
    schema: Option<Schema>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Schema {
    query_type: Option<Named>,
    mutation_type: Option<Named>,
    subscription_type: Option<Named>,
    types: Vec<Definition>,
}

#[derive(Deserialize)]
struct Named {
    name: Name,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Definition {
    kind: String,
    name: Name,
    description: Option<String>,
    fields: Option<Vec<Member>>,
    input_fields: Option<Vec<Member>>,
    enum_values: Option<Vec<Member>>,
    interfaces: Option<Vec<Named>>,
    possible_types: Option<Vec<Named>>,
}

/// A field, an argument or an enum's value.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Member {
    name: Name,
    description: Option<String>,
    args: Option<Vec<Member>>,
    #[serde(rename = "type")]
    ty: Option<Reference>,
    default_value: Option<String>,
    is_deprecated: Option<bool>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Reference {
    kind: String,
    name: Option<Name>,
    of_type: Option<Box<Reference>>,
}

/// `None` if the text is no introspection result.
pub(super) fn as_sdl(path: &Path, text: &str) -> anyhow::Result<Option<String>> {
    let is_one = |json: serde_json::Value| {
        json["__schema"].is_object() || json["data"]["__schema"].is_object()
    };
    if !text.contains("\"__schema\"") || !serde_json::from_str(text).is_ok_and(is_one) {
        return Ok(None);
    }
    let written = serde_json::from_str(text).map_err(Into::into).and_then(|whole: Response| {
        whole.schema.or_else(|| whole.data?.schema).as_ref().map(Schema::sdl).transpose()
    });
    written.with_context(|| format!("{} is no whole introspection result", path.display()))
}

impl Schema {
    fn sdl(&self) -> anyhow::Result<String> {
        let roots = [
            ("query", &self.query_type),
            ("mutation", &self.mutation_type),
            ("subscription", &self.subscription_type),
        ];
        let roots: String = roots
            .into_iter()
            .filter_map(|(kind, root)| Some(format!("{kind}: {} ", root.as_ref()?.name)))
            .collect();
        ensure!(!roots.is_empty(), "it has no `queryType`");
        let own = self.types.iter().filter(|definition| !definition.name.starts_with("__"));
        let definitions =
            own.map(|one| one.sdl().with_context(|| format!("in the type {}", one.name)));
        Ok(format!("schema {{ {roots}}}\n{}", definitions.collect::<anyhow::Result<String>>()?))
    }
}

impl Definition {
    fn sdl(&self) -> anyhow::Result<String> {
        let names = |lead: &str, separator, list: &Option<Vec<Named>>| {
            let names: Vec<_> = list.iter().flatten().map(|named| named.name.as_str()).collect();
            if names.is_empty() { String::new() } else { lead.to_owned() + &names.join(separator) }
        };
        let implements = names(" implements ", " & ", &self.interfaces);
        let (keyword, rest) = match self.kind.as_str() {
            "SCALAR" => ("scalar", String::new()),
            "OBJECT" => ("type", implements + &members('{', &self.fields, '}')?),
            "INTERFACE" => ("interface", implements + &members('{', &self.fields, '}')?),
            "INPUT_OBJECT" => ("input", members('{', &self.input_fields, '}')?),
            "ENUM" => ("enum", members('{', &self.enum_values, '}')?),
            "UNION" => ("union", names(" = ", " | ", &self.possible_types)),
            other => bail!("{other:?} is no kind of type"),
        };
        Ok(format!("{}{keyword} {}{rest}\n", quoted(&self.description), self.name))
    }
}

fn members(open: char, list: &Option<Vec<Member>>, close: char) -> anyhow::Result<String> {
    let text = list.iter().flatten().map(Member::sdl).collect::<anyhow::Result<String>>()?;
    Ok(if text.is_empty() { text } else { format!(" {open}\n{text}{close}") })
}

impl Member {
    fn sdl(&self) -> anyhow::Result<String> {
        let ty = self.ty.as_ref().map(Reference::sdl).transpose()?.map(|ty| format!(": {ty}"));
        let default = self.default_value.as_ref().map(|literal| format!(" = {literal}"));
        let deprecation = (self.is_deprecated == Some(true)).then(|| " @deprecated".to_owned());
        let rest: String = [ty, default, deprecation].into_iter().flatten().collect();
        Ok(format!(
            "{}{}{}{rest}\n",
            quoted(&self.description),
            self.name,
            members('(', &self.args, ')')?
        ))
    }
}

impl Reference {
    fn sdl(&self) -> anyhow::Result<String> {
        Ok(match (self.kind.as_str(), &self.of_type, &self.name) {
            ("LIST", Some(item), _) => format!("[{}]", item.sdl()?),
            ("NON_NULL", Some(inner), _) => inner.sdl()? + "!",
            (.., Some(name)) => name.to_string(),
            _ => bail!("a field's type is cut short; ask for more levels of `ofType`"),
        })
    }
}

/// A JSON string is a GraphQL string too.
fn quoted(description: &Option<String>) -> String {
    description
        .as_deref()
        .map(|text| format!("{} ", serde_json::Value::from(text)))
        .unwrap_or_default()
}
