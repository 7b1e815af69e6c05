//! Writes the trains library. A description's text reaches it only as comments and as string literals.

use std::collections::{BTreeMap, BTreeSet};

use heck::{ToLowerCamelCase, ToShoutySnakeCase, ToUpperCamelCase};
use serde_json::Value;

use super::api::{Api, Case, Field, Model, Operation, Shape, Tag, Type, Variant};
use super::names::{Names, identifier, suit_graphql};
use super::plan::{ModelPlan, Plan, TrainPlan};
use crate::project::Sources;

const DERIVES: &str = "Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema";

/// One source file, which notes the imports that its types need.
struct File<'a> {
    plan: &'a Plan,
    imports: BTreeSet<&'static str>,
    /// The cycle of the model that it defines.
    cycle: Option<usize>,
}

pub(super) fn library(api: &Api) -> Sources {
    let (plan, mut sources) = (Plan::of(api), Sources::new());
    let mut modules = BTreeMap::<&str, Vec<(&str, &str)>>::new();
    for (model, names) in api.models.iter().zip(&plan.models) {
        sources.push((
            format!("models/{}.rs", names.module),
            File::new(&plan, Some(names.cycle)).model(model, names),
        ));
        modules.entry("models").or_default().push((&names.module, &names.type_name));
    }
    for (operation, names) in api.operations.iter().zip(&plan.trains) {
        sources.push((
            format!("{}/{}.rs", names.noun, names.module),
            File::new(&plan, None).train(operation, names),
        ));
        modules.entry(&names.noun).or_default().push((&names.module, &names.type_name));
    }
    sources
        .extend(modules.iter().map(|(module, items)| (format!("{module}/mod.rs"), index(items))));
    let has_choices = api
        .models
        .iter()
        .any(|model| matches!(model.shape, Shape::Union { tag: Tag::None | Tag::Property(_), .. }));
    if has_choices {
        sources
            .push(("choice.rs".to_owned(), include_str!("../../templates/choice.rs").to_owned()));
    }
    let declarations = lines(modules.keys(), |module| format!("pub mod {module};"));
    let helper = if has_choices { "mod choice;\n" } else { "" };
    sources.push(("lib.rs".to_owned(), root(&format!("{helper}{declarations}"), &plan)));
    sources
}

fn index(items: &[(&str, &str)]) -> String {
    let modules = lines(items, |(module, _)| format!("mod {module};"));
    format!(
        "{modules}\n{}",
        lines(items, |(module, name)| format!("pub use self::{module}::{name};"))
    )
}

/// Registers each train in a statement of its own, since a chain of a thousand calls strains the compiler.
fn root(modules: &str, plan: &Plan) -> String {
    let limit = recursion_limit(plan.models.len());
    let calls = lines(&plan.trains, |train| {
        format!("    builder = builder.train::<{}::{}>();", train.noun, train.type_name)
    });
    format!(
        "//! A train for each operation of the API.\n\n{limit}{modules}\nuse trax::TraxBuilder;\n\n/// Adds every train.\n\
        pub fn register(mut builder: TraxBuilder) -> TraxBuilder {{\n{calls}    builder\n}}\n"
    )
}

/// To prove an output `Send` the compiler may go through every model, and the wrappers between them.
fn recursion_limit(models: usize) -> String {
    const DEFAULT: usize = 128;
    match (16 * models).next_power_of_two() {
        ..=DEFAULT => String::new(),
        limit => {
            format!("// Models may hold each other deeply.\n#![recursion_limit = \"{limit}\"]\n\n")
        }
    }
}

impl<'a> File<'a> {
    fn new(plan: &'a Plan, cycle: Option<usize>) -> Self {
        Self {
            plan,
            imports: ["schemars::JsonSchema", "serde::{Deserialize, Serialize}"].into(),
            cycle,
        }
    }

    fn finish(self, body: &str) -> String {
        let (own, outside): (Vec<_>, Vec<_>) =
            self.imports.into_iter().partition(|path| path.starts_with("crate"));
        let [outside, own] =
            [outside, own].map(|paths| lines(paths, |path| format!("use {path};")));
        format!("{outside}\n{own}\n{body}")
    }

    fn train(
        mut self,
        operation: &Operation,
        TrainPlan { module, type_name, name, .. }: &TrainPlan,
    ) -> String {
        self.imports.insert("trax::{Route, Train, TrainOptions, chain}");
        let (input, output) =
            (self.structure(type_name, &operation.input, None), self.ty(&operation.output));
        let kind = if operation.is_query { "query()" } else { "mutation()" };
        let deprecation =
            if operation.is_deprecated { r#".deprecated("No longer supported")"# } else { "" };
        let comment = comment(&operation.description);
        self.finish(&format!(
            r#"{comment}#[derive({DERIVES})]
{input}
impl Train for {type_name} {{
    const NAME: &str = "{name}";
    type Output = {output};

    fn route() -> Route<Self> {{
        chain![{module}]
    }}

    fn options() -> TrainOptions {{
        TrainOptions::new().{kind}{deprecation}
    }}
}}

async fn {module}(_input: {type_name}) -> anyhow::Result<{output}> {{
    // Your code goes here.
    Err(trax::permanent("{name} is not implemented").into())
}}
"#
        ))
    }

    fn model(mut self, model: &Model, plan: &ModelPlan) -> String {
        let ModelPlan { type_name, graphql_name, .. } = plan;
        let (mut derives, mut attributes) = (DERIVES.to_owned(), String::new());
        if graphql_name != type_name {
            attributes += &format!("#[schemars(rename = {graphql_name:?})]\n");
        }
        let definition = match &model.shape {
            Shape::Struct { fields, rest } => self.structure(type_name, fields, rest.as_ref()),
            Shape::Enum(values) => {
                derives = derives.replace("Debug, PartialEq", "Copy, Debug, PartialEq, Eq, Hash");
                enumeration(type_name, values)
            }
            Shape::Union { variants, tag } => self.union(type_name, variants, tag),
        };
        self.finish(&format!(
            "{}#[derive({derives})]\n{attributes}{definition}",
            comment(&model.description)
        ))
    }

    fn structure(&mut self, name: &str, fields: &[Field], rest: Option<&Type>) -> String {
        let mut names = Names::default();
        let mut body =
            lines(fields, |field| self.field(field, &identifier(&names.pick(&field.key, "field"))));
        if let Some(rest) = rest {
            let ty = self.ty(&Type::Map(Box::new(rest.clone())));
            body += &format!("#[serde(flatten)]\npub {}: {ty},\n", names.pick("rest", ""));
        }
        let is_typed =
            suit_graphql(fields.iter().map(|field| &*field.key), str::to_lower_camel_case);
        format!(
            "{}pub struct {name} {{\n{body}}}\n",
            if is_typed { String::new() } else { served_as("serde_json::Value") }
        )
    }

    fn field(&mut self, Field { key, description, ty, is_required }: &Field, name: &str) -> String {
        let rename = (key != name).then(|| format!("rename = {key:?}"));
        let skip = (!is_required).then(|| r#"skip_serializing_if = "Option::is_none""#.to_owned());
        let options = rename.into_iter().chain(skip).collect::<Vec<_>>().join(", ");
        let attribute = if options.is_empty() { options } else { format!("#[serde({options})]\n") };
        let ty = self.held(&if *is_required { ty.clone() } else { ty.clone().nullable() });
        format!("{}{attribute}pub {name}: {ty},", comment(description))
    }

    fn union(&mut self, name: &str, variants: &[Variant], tag: &Tag) -> String {
        let mut names = Names::default();
        let named: Vec<_> = variants
            .iter()
            .map(|variant| (names.pick_variant(&self.word(&variant.ty)), variant))
            .collect();
        let body = lines(&named, |(own, variant @ Variant { ty, .. })| match typename(variant) {
            Some(typename) if matches!(tag, Tag::Typename) && typename != own => {
                format!("#[serde(rename = {typename:?})]\n{own}({}),", self.held(ty))
            }
            _ => format!("{own}({}),", self.held(ty)),
        });
        let (options, reader) = match tag {
            Tag::Typename => (r#"tag = "__typename""#, String::new()),
            _ => (r#"untagged, try_from = "serde_json::Value""#, reader(name, tag, &named)),
        };
        format!("#[serde({options})]\npub enum {name} {{\n{body}}}\n{reader}")
    }

    /// What a variant that holds it is called.
    fn word(&self, ty: &Type) -> String {
        match ty {
            Type::Model(id) => self.plan.models[*id].type_name.clone(),
            Type::Nullable(inner) => self.word(inner),
            Type::List(inner) => format!("{} list", self.word(inner)),
            Type::Map(inner) => format!("{} map", self.word(inner)),
            Type::Int | Type::Long | Type::UnsignedLong => "integer".to_owned(),
            Type::Float => "number".to_owned(),
            Type::DateTime => "date time".to_owned(),
            other => File::new(self.plan, None).ty(other).to_upper_camel_case(),
        }
    }

    /// As a part of this file's type, which cannot hold itself without a box.
    fn held(&mut self, ty: &Type) -> String {
        match ty {
            Type::Nullable(inner) => format!("Option<{}>", self.held(inner)),
            Type::Model(id) if self.cycle == Some(self.plan.models[*id].cycle) => {
                format!("Box<{}>", self.ty(ty))
            }
            _ => self.ty(ty),
        }
    }

    fn ty(&mut self, ty: &Type) -> String {
        let (text, import) = match ty {
            Type::Unit => ("()".into(), None),
            Type::Bool => ("bool".into(), None),
            Type::Int => ("i32".into(), None),
            Type::Long => ("i64".into(), None),
            Type::UnsignedLong => ("u64".into(), None),
            Type::Float => ("f64".into(), None),
            Type::String => ("String".into(), None),
            Type::Date => ("NaiveDate".into(), Some("chrono::NaiveDate")),
            Type::DateTime => ("DateTime<Utc>".into(), Some("chrono::{DateTime, Utc}")),
            Type::Uuid => ("Uuid".into(), Some("uuid::Uuid")),
            Type::Json => ("Value".into(), Some("serde_json::Value")),
            Type::List(item) => (format!("Vec<{}>", self.ty(item)), None),
            Type::Map(value) => (
                format!("BTreeMap<String, {}>", self.ty(value)),
                Some("std::collections::BTreeMap"),
            ),
            Type::Nullable(inner) => (format!("Option<{}>", self.ty(inner)), None),
            Type::Model(id) => {
                (format!("models::{}", self.plan.models[*id].type_name), Some("crate::models"))
            }
        };
        self.imports.extend(import);
        text
    }
}

fn enumeration(name: &str, values: &[(String, String)]) -> String {
    let mut names = Names::default();
    let body = lines(values, |(value, description)| {
        let variant = names.pick_variant(value);
        let rename = if variant == *value {
            String::new()
        } else {
            format!("#[serde(rename = {value:?})]\n")
        };
        format!("{}{rename}{variant},", comment(description))
    });
    let is_typed =
        suit_graphql(values.iter().map(|(value, _)| value.as_str()), str::to_shouty_snake_case);
    format!(
        "{}pub enum {name} {{\n{body}}}\n",
        if is_typed { String::new() } else { served_as("String") }
    )
}

fn typename(variant: &Variant) -> Option<&str> {
    let (_, values) = variant.cases.first()?.first()?;
    values.first()?.as_str()
}

/// serde's own `tag` would keep the property from the variant, which has it as a field. Its `untagged`
/// would take the first variant that can be read, whatever that one leaves out.
fn reader(name: &str, tag: &Tag, variants: &[(String, &Variant)]) -> String {
    let cases = variants
        .iter()
        .flat_map(|(own, variant)| variant.cases.iter().map(move |case| (own, case)));
    let offers = lines(cases, |(own, case)| format!(".or(Self::{own}, &[{}])", conditions(case)));
    let refusal = match tag {
        Tag::Property(key) => format!("{key} is missing or unknown"),
        _ => format!("it is none of the choices of {name}"),
    };
    format!(
        "
impl TryFrom<serde_json::Value> for {name} {{
    type Error = serde_json::Error;

    fn try_from(value: serde_json::Value) -> serde_json::Result<Self> {{
        crate::choice::Choice::of(&value)\n{offers}.or_refuse({refusal:?})
    }}
}}
"
    )
}

fn conditions(case: &Case) -> String {
    let literal = |value: &Value| match value {
        Value::String(text) => format!("{text:?}.into()"),
        Value::Number(number) if number.is_u64() => format!("{number}_u64.into()"),
        Value::Number(number) if number.is_i64() => format!("i64::into({number})"),
        Value::Number(number) => format!("f64::into({number})"),
        Value::Bool(flag) => format!("{flag}.into()"),
        _ => "serde_json::Value::Null".to_owned(),
    };
    let condition = |(key, values): &(String, Vec<Value>)| {
        format!("({key:?}, &[{}])", values.iter().map(literal).collect::<Vec<_>>().join(", "))
    };
    case.iter().map(condition).collect::<Vec<_>>().join(", ")
}

fn served_as(ty: &str) -> String {
    format!(
        "// GraphQL cannot spell or tell apart all of these names.\n#[schemars(with = {ty:?})]\n"
    )
}

/// The compiler refuses a comment with a control character, or one that changes the direction of text.
fn comment(text: &str) -> String {
    let is_hidden = |letter: char| {
        letter.is_control() || matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
    };
    lines(text.trim().lines(), |line| {
        format!("/// {}", line.replace(is_hidden, " ")).trim_end().to_owned()
    })
}

fn lines<T>(items: impl IntoIterator<Item = T>, mut line: impl FnMut(T) -> String) -> String {
    items.into_iter().map(|item| line(item) + "\n").collect()
}
