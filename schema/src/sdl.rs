//! Writes the model in GraphQL's schema language.

use std::fmt::{self, Write};

use serde_json::Value;

use crate::model::{Field, Model, Shape};

pub(crate) fn write(out: &mut String, model: &Model) -> fmt::Result {
    for (name, definition) in &model.types {
        if matches!(definition.shape, Shape::Scalar(scalar) if scalar.description().is_none()) {
            continue;
        }
        out.push_str(&description(&definition.description, "\n"));
        let lines = |fields: &[Field]| {
            fields.iter().map(|one| format!("  {}\n", field(one, "\n  "))).collect::<String>()
        };
        match &definition.shape {
            Shape::Scalar(_) => writeln!(out, "scalar {name}\n")?,
            Shape::Input(fields) => writeln!(out, "input {name} {{\n{}}}\n", lines(fields))?,
            Shape::Object(fields) => writeln!(out, "type {name} {{\n{}}}\n", lines(fields))?,
            Shape::Enum(values) => {
                writeln!(out, "enum {name} {{")?;
                for value in values {
                    writeln!(
                        out,
                        "  {}{}{}",
                        description(&value.description, "\n  "),
                        value.name,
                        deprecation(&value.deprecation)
                    )?;
                }
                writeln!(out, "}}\n")?;
            }
        }
    }
    Ok(())
}

fn field(field: &Field, after_description: &str) -> String {
    let arguments: Vec<_> =
        field.arguments.iter().map(|argument| self::field(argument, " ")).collect();
    let arguments =
        if arguments.is_empty() { String::new() } else { format!("({})", arguments.join(", ")) };
    let default = field.default.as_ref().map(|literal| format!(" = {literal}")).unwrap_or_default();
    let (description, deprecation) =
        (description(&field.description, after_description), deprecation(&field.deprecation));
    format!("{description}{}{arguments}: {}{default}{deprecation}", field.name, field.ty)
}

/// A JSON string is a GraphQL string, so any text stays text.
fn description(text: &Option<String>, after: &str) -> String {
    text.as_deref().map(|text| format!("{}{after}", Value::from(text))).unwrap_or_default()
}

fn deprecation(reason: &Option<String>) -> String {
    reason
        .as_deref()
        .map(|reason| format!(" @deprecated(reason: {})", Value::from(reason)))
        .unwrap_or_default()
}
