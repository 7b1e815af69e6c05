//! Parses and validates a document, with Juniper.

use std::panic::{AssertUnwindSafe, catch_unwind};

use juniper::validation::{ValidatorContext, visit_all_rules};
use juniper::{Definition, RuleError};
use trax_engine::__internal::text::panic_message;

use crate::error::ApiError;
use crate::mirror::{Literal, Root};

pub(crate) type Document<'a> = Vec<Definition<'a, Literal>>;

const MAX_ERRORS: usize = 20;

/// Juniper's errors about argument values, which are ignored: they refuse what `JSON` accepts and miss much else.
/// Coercion checks the values instead.
const OF_VALUES: [&str; 2] = ["Invalid value for argument", "Invalid default value for argument"];

/// Juniper asserts much about its input. A panic there must not take a socket's other operations with it.
pub(crate) fn parse<'a>(
    source: &'a str,
    blank: &Root,
    schema: &Root,
) -> Result<Document<'a>, Vec<ApiError>> {
    catch_unwind(AssertUnwindSafe(|| validated(source, blank, schema)))
        .unwrap_or_else(|panic| Err(vec![ApiError::internal(panic_message(&*panic))]))
}

fn validated<'a>(
    source: &'a str,
    blank: &Root,
    schema: &Root,
) -> Result<Document<'a>, Vec<ApiError>> {
    let document = juniper::parser::parse_document_source(source, &blank.schema)
        .map_err(|error| vec![ApiError::operation(&error.item).at((&error.span.start).into())])?;
    know_variable_types(&document, schema).map_err(|error| vec![error])?;
    let mut context = ValidatorContext::new(&schema.schema, &document);
    // Juniper skips its rule on merging fields, which takes quadratic time, once any error is reported. So report one
    // that is ignored. Planning checks the merging instead.
    context.report_error(OF_VALUES[0], &[]);
    visit_all_rules(&mut context, &document);
    let is_kept =
        |error: &&RuleError| !OF_VALUES.iter().any(|start| error.message().starts_with(start));
    let errors: Vec<_> =
        context.into_errors().iter().filter(is_kept).take(MAX_ERRORS).map(located).collect();
    if errors.is_empty() { Ok(document) } else { Err(errors) }
}

/// Juniper panics at a variable that has a default and an unknown type.
fn know_variable_types(document: &Document<'_>, schema: &Root) -> Result<(), ApiError> {
    let lists = document.iter().filter_map(|definition| match definition {
        Definition::Operation(operation) => operation.item.variables_definition.as_ref(),
        Definition::Fragment(_) => None,
    });
    for (_, variable) in lists.flat_map(|list| list.item.iter()) {
        let name = variable.var_type.item.innermost_name();
        if schema.schema.concrete_type_by_name(name).is_none() {
            let error = ApiError::operation(format_args!("Unknown type \"{name}\""));
            return Err(error.at((&variable.var_type.span.start).into()));
        }
    }
    Ok(())
}

pub(crate) fn located(error: &RuleError) -> ApiError {
    error
        .locations()
        .iter()
        .take(MAX_ERRORS)
        .fold(ApiError::operation(error.message()), |error, position| error.at(position.into()))
}
