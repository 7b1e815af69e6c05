//! Works out all that an operation will do before any of it is done: fragments are spread, fields
//! with one name merged, arguments coerced, and access and limits checked.

use std::collections::{BTreeMap, HashMap};

use juniper::{Definition, InputValue, OperationType};
use serde_json::{Map, Value};
use trax_engine::Principal;

use crate::access::Access;
use crate::coerce::{Coercer, Given};
use crate::collect::{Merged, Selections, collect};
use crate::document::Document;
use crate::error::{ApiError, Code, Location};
use crate::limits::Limits;
use crate::mirror::Literal;
use crate::model::{Field, Model, Scalar, Type};
use crate::resolve::{Gate, Resolver};
use crate::rights::Rights;

/// Standard introspection has about 230 fields, and goes one list of members deep.
const MAX_INTROSPECTED_FIELDS: usize = 600;
const MAX_INTROSPECTED_LISTS: usize = 2;

/// The type of a GraphQL operation.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Its fields may run at the same time.
    Query,
    /// Its fields run one after the other.
    Mutation,
    /// It gives a stream of responses, and so needs a WebSocket.
    Subscription,
}

pub(crate) struct Plan {
    pub(crate) kind: Kind,
    pub(crate) steps: Vec<Step>,
    /// The fields that the caller may use only if an async policy says so.
    pub(crate) undecided: BTreeMap<String, Access>,
}

/// One key of the response.
pub(crate) struct Step {
    pub(crate) key: String,
    pub(crate) location: Location,
    pub(crate) action: Action,
}

pub(crate) enum Action {
    TypeName(String),
    /// A document for Juniper that selects just this.
    Introspect(String),
    Field(Selected),
}

pub(crate) struct Selected {
    pub(crate) name: String,
    pub(crate) json_key: String,
    pub(crate) ty: Type,
    pub(crate) resolver: Option<usize>,
    pub(crate) arguments: Map<String, Value>,
    pub(crate) steps: Vec<Step>,
}

/// What the operations of one request have used of its limits.
#[derive(Default)]
pub(crate) struct Spent {
    trains: usize,
    lookups: usize,
    introspected: usize,
}

/// What planning goes by.
pub(crate) struct Rules<'a> {
    pub(crate) model: &'a Model,
    pub(crate) resolvers: &'a [Resolver],
    pub(crate) limits: &'a Limits,
    pub(crate) rights: &'a Rights,
    pub(crate) introspection: bool,
    pub(crate) principal: Option<&'a Principal>,
}

struct Planner<'a> {
    rules: &'a Rules<'a>,
    fragments: HashMap<&'a str, Selections<'a>>,
    coercer: Coercer<'a>,
    undecided: BTreeMap<String, Access>,
    spent: &'a mut Spent,
}

/// The document has been validated, so its fields exist and its fragments have no cycles.
pub(crate) fn plan<'a>(
    document: &'a Document<'a>,
    operation_name: Option<&str>,
    given: &'a Map<String, Value>,
    rules: &'a Rules<'a>,
    spent: &'a mut Spent,
) -> Result<Plan, ApiError> {
    let operation = choose(document, operation_name)?;
    let fragments = document.iter().filter_map(|definition| match definition {
        Definition::Fragment(fragment) => {
            Some((fragment.item.name.item, fragment.item.selection_set.as_slice()))
        }
        Definition::Operation(_) => None,
    });
    let coercer = Coercer::new(rules.model, variables(operation, given)?);
    let (kind, root) = match operation.operation_type {
        OperationType::Query => (Kind::Query, "Query"),
        OperationType::Mutation => (Kind::Mutation, "Mutation"),
        OperationType::Subscription => (Kind::Subscription, "Subscription"),
    };
    let mut planner = Planner {
        rules,
        fragments: fragments.collect(),
        coercer,
        spent,
        undecided: BTreeMap::new(),
    };
    let steps = planner.steps(root, &[&operation.selection_set])?;
    if kind == Kind::Subscription && !matches!(&steps[..], [Step { action: Action::Field(_), .. }])
    {
        return Err(ApiError::operation("a subscription must select exactly one field"));
    }
    Ok(Plan { kind, steps, undecided: planner.undecided })
}

pub(crate) fn closed(field: &str) -> ApiError {
    ApiError::new(Code::Authorization, format_args!("not authorized to use {field}"))
}

fn choose<'a>(
    document: &'a Document<'a>,
    name: Option<&str>,
) -> Result<&'a juniper::Operation<'a, Literal>, ApiError> {
    let mut operations = document.iter().filter_map(|definition| match definition {
        Definition::Operation(operation) => Some(&operation.item),
        Definition::Fragment(_) => None,
    });
    let Some(name) = name else {
        let only = operations.next().filter(|_| operations.next().is_none());
        return only.ok_or_else(|| {
            ApiError::operation(
                "the document must have one operation, or operationName must choose one",
            )
        });
    };
    let named =
        operations.find(|operation| operation.name.as_ref().is_some_and(|own| own.item == name));
    named.ok_or_else(|| {
        ApiError::operation(format_args!("the document has no operation named {name:?}"))
    })
}

/// Collects the operation's variables. Values are coerced later, where they are used, so that an error names the field.
fn variables<'a>(
    operation: &'a juniper::Operation<'a, Literal>,
    given: &'a Map<String, Value>,
) -> Result<HashMap<&'a str, Given<'a>>, ApiError> {
    let mut values = HashMap::new();
    for (name, definition) in
        operation.variables_definition.iter().flat_map(|list| list.item.iter())
    {
        let default =
            definition.default_value.as_ref().map(|literal| Given::Literal(&literal.item));
        let value = given.get(name.item).map(Given::Json).or(default);
        if definition.var_type.item.is_non_null()
            && matches!(value, None | Some(Given::Json(Value::Null)))
        {
            return Err(ApiError::input(&format!("${}", name.item), "a value is required")
                .at((&name.span.start).into()));
        }
        values.extend(value.map(|value| (name.item, value)));
    }
    Ok(values)
}

impl<'a> Planner<'a> {
    fn steps(
        &mut self,
        object: &str,
        selections: &[Selections<'a>],
    ) -> Result<Vec<Step>, ApiError> {
        let merged = collect(&self.fragments, &self.coercer, selections)?;
        let step = |merged: Merged<'a>| {
            let action =
                self.action(object, &merged).map_err(|error| located(error, merged.location))?;
            Ok(Step { key: merged.key.to_owned(), location: merged.location, action })
        };
        merged.into_iter().map(step).collect()
    }

    fn action(&mut self, object: &str, merged: &Merged<'a>) -> Result<Action, ApiError> {
        if merged.name == "__typename" {
            return Ok(Action::TypeName(object.to_owned()));
        }
        let Some(field) = self.rules.model.field(object, merged.name) else {
            if !self.rules.introspection {
                return Err(ApiError::operation("introspection is switched off"));
            }
            return Ok(Action::Introspect(format!("{{{}}}", self.print(merged, 0)?)));
        };
        self.admit(field)?;
        let given: Vec<_> =
            merged.arguments.iter().map(|(name, value)| (*name, Given::Literal(value))).collect();
        let arguments = self.coercer.fields(&given, &field.arguments, "")?;
        check_paging(&arguments, field, self.rules)?;
        let steps = self.steps(field.ty.name(), &merged.selections)?;
        let (name, json_key, ty) = (field.name.clone(), field.key.clone(), field.ty.clone());
        Ok(Action::Field(Selected {
            name,
            json_key,
            ty,
            resolver: field.resolver,
            arguments,
            steps,
        }))
    }

    fn admit(&mut self, field: &Field) -> Result<(), ApiError> {
        let Rules { resolvers, limits, principal, .. } = self.rules;
        match field.resolver.and_then(|index| resolvers.get(index)) {
            Some(Resolver::Train(_)) => {
                spend(&mut self.spent.trains, limits.trains_per_request, "trains in one request")
            }
            Some(Resolver::Lookup(_)) => {
                spend(&mut self.spent.lookups, limits.lookups_per_request, "lookups in one request")
            }
            Some(Resolver::Namespace(Gate::Closed)) => Err(closed(&field.name)),
            Some(Resolver::Namespace(Gate::OpenTo(access))) => {
                let verdict = self.rules.rights.allows_at_once(access, *principal);
                if verdict.is_none() {
                    self.undecided.insert(field.name.clone(), access.clone());
                }
                if verdict == Some(false) { Err(closed(&field.name)) } else { Ok(()) }
            }
            _ => Ok(()),
        }
    }

    /// An introspection field as text, with no fragments or variables. `lists` counts the lists of
    /// members around it, each of which multiplies the answer.
    fn print(&mut self, merged: &Merged<'a>, lists: usize) -> Result<String, ApiError> {
        spend(
            &mut self.spent.introspected,
            MAX_INTROSPECTED_FIELDS,
            "introspection fields in one request",
        )?;
        let lists = lists
            + usize::from(matches!(
                merged.name,
                "fields" | "inputFields" | "interfaces" | "possibleTypes"
            ));
        if lists > MAX_INTROSPECTED_LISTS {
            return Err(ApiError::over_limit(
                "nested lists of members in introspection",
                MAX_INTROSPECTED_LISTS,
            ));
        }
        let argument = |(name, value): &(&str, &'a InputValue<Literal>)| {
            let ty = if *name == "name" {
                Type::required(Scalar::String.name())
            } else {
                Type::required(Scalar::Boolean.name()).nullable()
            };
            let value = self.coercer.value(Given::Literal(value), &ty, name)?;
            Ok(if value.is_null() { String::new() } else { format!("{name}:{value} ") })
        };
        let arguments =
            merged.arguments.iter().map(argument).collect::<Result<String, ApiError>>()?;
        let children = collect(&self.fragments, &self.coercer, &merged.selections)?;
        let mut children =
            children.iter().map(|child| self.print(child, lists)).collect::<Result<String, _>>()?;
        if children.is_empty() && !merged.selections.is_empty() {
            children.push_str("__typename @skip(if: true)");
        }
        let around = |open, text: String, close| {
            if text.is_empty() { text } else { format!("{open}{text}{close}") }
        };
        Ok(format!(
            "{}:{}{}{} ",
            merged.key,
            merged.name,
            around('(', arguments, ')'),
            around('{', children, '}')
        ))
    }
}

fn check_paging(
    arguments: &Map<String, Value>,
    field: &Field,
    rules: &Rules<'_>,
) -> Result<(), ApiError> {
    if !matches!(
        field.resolver.and_then(|index| rules.resolvers.get(index)),
        Some(Resolver::Lookup(_))
    ) {
        return Ok(());
    }
    for (name, limit) in [("take", rules.limits.page_size), ("skip", rules.limits.skip)] {
        if arguments
            .get(name)
            .and_then(Value::as_i64)
            .is_some_and(|count| usize::try_from(count).ok().is_none_or(|count| count > limit))
        {
            return Err(ApiError::input(
                name,
                format_args!("it must be from 0 to the limit of {limit}"),
            )
            .with("limit", limit));
        }
    }
    Ok(())
}

fn spend(spent: &mut usize, limit: usize, what: &str) -> Result<(), ApiError> {
    *spent += 1;
    if *spent <= limit {
        return Ok(());
    }
    let mut refusal = ApiError::over_limit(what, limit);
    refusal.of_whole_request = true;
    Err(refusal)
}

/// Gives an error a location unless it has one, so that it points at the innermost field.
fn located(error: ApiError, location: Location) -> ApiError {
    if error.locations.is_empty() { error.at(location) } else { error }
}
