//! Reads the operations of an OpenAPI 3.0 or 3.1 description.

mod keywords;
mod node;
mod object;
mod schemas;
mod tags;
mod yaml;

use std::path::Path;

use anyhow::bail;
use heck::ToLowerCamelCase;

use self::node::Node;
use self::schemas::Schemas;
use super::api::{Api, Field, Operation, Type};
use super::names::Names;

const METHODS: [&str; 8] = ["get", "post", "put", "patch", "delete", "head", "options", "trace"];
/// The specification says to ignore parameters with these names.
const OWN_HEADERS: [&str; 3] = ["accept", "authorization", "content-type"];

pub(super) fn read(path: &Path) -> anyhow::Result<Api> {
    let mut schemas = Schemas::default();
    let root = schemas.files.open(path)?;
    check_version(path, &root)?;
    // These come first, so that they keep their names.
    for (name, schema) in root.at("components").at("schemas").entries()? {
        schemas.type_of(&schema, &name)?;
    }
    for (route, item) in
        root.at("paths").entries()?.iter().filter(|(route, _)| !route.starts_with("x-"))
    {
        let item = schemas.files.resolve(item)?;
        item.entries()?;
        for method in METHODS.into_iter().filter(|method| item.at(method).exists()) {
            let operation = operation(&mut schemas, route, &item, method)?;
            schemas.api.operations.push(operation);
        }
    }
    if root.at("webhooks").exists() {
        eprintln!("warning: webhooks are left out, since the API calls them");
    }
    schemas.finish()
}

fn check_version(path: &Path, root: &Node) -> anyhow::Result<()> {
    let (file, version) = (path.display(), root.value()["openapi"].to_string());
    if root.at("swagger").exists() {
        bail!("{file} is Swagger 2.0, by its `swagger` field; convert it to OpenAPI 3 first");
    } else if !root.at("openapi").exists() {
        bail!("{file} has no `openapi` field at its top, so it is no OpenAPI description");
    } else if !["3.0", "3.1"]
        .iter()
        .any(|known| version.trim_matches(['"', ' ']).starts_with(known))
    {
        bail!("{file} is OpenAPI {version}, and only 3.0 and 3.1 can be read");
    }
    Ok(())
}

fn operation(
    schemas: &mut Schemas,
    route: &str,
    item: &Node,
    method: &str,
) -> anyhow::Result<Operation> {
    let node = schemas.files.resolve(&item.at(method))?;
    node.entries()?;
    let name = match node.text("operationId").trim() {
        "" => format!("{method} {}", route.replace('{', " by ")),
        id => id.to_owned(),
    };
    let (mut input, mut keys) = (Vec::new(), Names::default());
    for parameter in parameters(schemas, item, &node)? {
        input.push(parameter_field(schemas, &parameter, &name, &mut keys)?);
    }
    input.extend(body_fields(schemas, &node, &name, &mut keys)?);
    let origin = format!("`{} {route}`", method.to_uppercase());
    let texts = [node.text("summary"), node.text("description"), &origin].map(str::trim);
    Ok(Operation {
        noun: noun(route, &node).to_owned(),
        description: texts
            .into_iter()
            .filter(|text| !text.is_empty())
            .collect::<Vec<_>>()
            .join("\n\n"),
        is_query: method == "get",
        is_deprecated: node.flag("deprecated"),
        output: output(schemas, &node, &name)?,
        input,
        name,
    })
}

/// Its first tag, or the first part of its path that is no prefix, version or variable.
fn noun<'a>(route: &'a str, node: &'a Node) -> &'a str {
    let is_version = |part: &str| {
        part.trim_start_matches('v').chars().all(|letter| letter.is_ascii_digit() || letter == '.')
    };
    let mut parts = route
        .split('/')
        .filter(|part| *part != "api" && !part.starts_with('{') && !is_version(part));
    node.value()["tags"][0].as_str().or_else(|| parts.next()).unwrap_or("general")
}

/// The parameters of an operation and of its path. The operation's own replace those of the path.
fn parameters(schemas: &mut Schemas, item: &Node, node: &Node) -> anyhow::Result<Vec<Node>> {
    let mut all = Vec::<Node>::new();
    for parameter in [item.at("parameters").items()?, node.at("parameters").items()?].concat() {
        let parameter = schemas.files.resolve(&parameter)?;
        let (name, place) = (parameter.text("name"), parameter.text("in"));
        if name.is_empty() {
            return Err(parameter.error("a parameter needs a name"));
        }
        all.retain(|known| (known.text("name"), known.text("in")) != (name, place));
        if place != "header" || !OWN_HEADERS.contains(&&*name.to_lowercase()) {
            all.push(parameter);
        }
    }
    Ok(all)
}

fn parameter_field(
    schemas: &mut Schemas,
    parameter: &Node,
    owner: &str,
    keys: &mut Names,
) -> anyhow::Result<Field> {
    let (name, place) = (parameter.text("name"), parameter.text("in"));
    let schema = content(parameter)?.map_or_else(|| parameter.at("schema"), |(_, schema)| schema);
    Ok(Field {
        key: keys.pick(name, "parameter").to_lower_camel_case(),
        description: format!(
            "{}\n\nThe {place} parameter `{name}`.",
            parameter.text("description").trim_end()
        ),
        ty: schemas.type_of(&schema, &format!("{owner} {name}"))?,
        is_required: parameter.flag("required") || place.eq_ignore_ascii_case("path"),
    })
}

/// An object's properties stand beside the parameters, unless one has a parameter's name. Any other body is one field.
fn body_fields(
    schemas: &mut Schemas,
    node: &Node,
    owner: &str,
    keys: &mut Names,
) -> anyhow::Result<Vec<Field>> {
    let body = schemas.files.resolve(&node.at("requestBody"))?;
    let Some((media, schema)) = content(&body)? else { return Ok(Vec::new()) };
    let object = schemas.object(&schema)?.for_request();
    if object.is_closed()
        && object.keys().next().is_some()
        && !object.keys().any(|key| keys.has(&key.to_lower_camel_case()))
    {
        // Descriptions seldom mark the body itself as required, so its properties' own marks count.
        return schemas.fields(&object, owner);
    }
    Ok(vec![Field {
        key: keys.pick("body", "").to_lower_camel_case(),
        description: body.text("description").to_owned(),
        ty: payload(schemas, &media, &schema, &format!("{owner} body"))?,
        is_required: body.flag("required"),
    }])
}

/// The first success that has content. Without any success, `default` stands for it.
fn output(schemas: &mut Schemas, node: &Node, owner: &str) -> anyhow::Result<Type> {
    let mut responses = node.at("responses").entries()?;
    let has_success = responses.iter().any(|(status, _)| status.starts_with('2'));
    responses.retain(
        |(status, _)| if has_success { status.starts_with('2') } else { status == "default" },
    );
    let contents = responses.iter().map(|(_, response)| content(&schemas.files.resolve(response)?));
    let contents = contents.collect::<anyhow::Result<Vec<_>>>()?;
    let Some((media, schema)) = contents.iter().flatten().next() else { return Ok(Type::Unit) };
    let ty = payload(schemas, media, schema, &format!("{owner} output"))?;
    Ok(if contents.iter().any(Option::is_none) { ty.nullable() } else { ty })
}

fn payload(schemas: &mut Schemas, media: &str, schema: &Node, name: &str) -> anyhow::Result<Type> {
    if schema.exists() || media.contains("json") {
        schemas.type_of(schema, name)
    } else {
        Ok(Type::String)
    }
}

/// A media type and its schema: JSON's if there is one.
fn content(node: &Node) -> anyhow::Result<Option<(String, Node)>> {
    let all =
        node.at("content").entries()?.into_iter().map(|(media, entry)| (media, entry.at("schema")));
    Ok(all.min_by_key(|(media, schema)| (!schema.exists(), !media.contains("json"))))
}
