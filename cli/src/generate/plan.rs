//! Decides what everything is called, and what Rust and GraphQL need beyond the description.

use std::collections::{HashMap, HashSet};

use heck::{ToLowerCamelCase, ToSnakeCase};
use petgraph::algo::kosaraju_scc;
use petgraph::graphmap::DiGraphMap;

use super::api::{Api, ModelId, Operation, Shape, Type};
use super::names::{Names, identifier};

/// The types of the schema that Trax serves.
const SERVED: &str = "BatchPage BatchResult BatchSummary Boolean DateTime DeadLetterMutations DeadLetterPage \
    DeadLetterQueries DeadLetterResult DeadLetterStatus DeadLetterSummary DiscoverQueries DispatchMutations \
    ExecutionLogEntry ExecutionMode ExecutionPage ExecutionSummary Float HealthStatus ID InputPropertySchema Int JSON Long \
    ManifestGroupPage ManifestGroupSummary ManifestPage ManifestSummary Mutation OperationResponse OperationsMutations \
    OperationsQueries Query ScheduleType String Subscription TimeSpan TrainInfo TrainLifecycleEvent TrainLimits TrainQueue \
    TrainState TraxHealthReason UUID";
/// The library's own modules and files.
const MODULES_IN_USE: [&str; 5] = ["choice", "lib", "main", "models", "trax"];

/// In the order of the API's operations and models.
pub(super) struct Plan {
    pub(super) trains: Vec<TrainPlan>,
    pub(super) models: Vec<ModelPlan>,
}

pub(super) struct TrainPlan {
    pub(super) noun: String,
    pub(super) module: String,
    pub(super) type_name: String,
    /// Its `NAME`, and its field in GraphQL.
    pub(super) name: String,
}

pub(super) struct ModelPlan {
    pub(super) module: String,
    pub(super) type_name: String,
    pub(super) graphql_name: String,
    /// Models that hold each other share this number, and need boxes between them.
    pub(super) cycle: usize,
}

impl Plan {
    pub(super) fn of(api: &Api) -> Self {
        let mut graphql = Names::default();
        SERVED.split_whitespace().for_each(|name| _ = graphql.take(name));
        let trains = trains(api, &mut graphql);
        Self { trains, models: models(api, &mut graphql) }
    }
}

fn trains(api: &Api, graphql: &mut Names) -> Vec<TrainPlan> {
    let (mut names, mut modules, mut nouns) = (Names::default(), Names::default(), HashMap::new());
    MODULES_IN_USE.iter().for_each(|name| _ = modules.take(name));
    // Reserved, because the response of a train with this name would clash with Trax's own `OperationResponse`.
    names.take("operation");
    let plan = |operation: &Operation| {
        let type_name = names.pick_type(&operation.name, "operation");
        graphql.take(&format!("{type_name}Input"));
        if !operation.is_query {
            graphql.take(&format!("{type_name}Response"));
        }
        let noun = nouns
            .entry(operation.noun.to_snake_case())
            .or_insert_with(|| modules.pick(&operation.noun, "group"));
        TrainPlan {
            noun: identifier(noun),
            module: identifier(&type_name.to_snake_case()),
            name: type_name.to_lower_camel_case(),
            type_name,
        }
    };
    api.operations.iter().map(plan).collect()
}

fn models(api: &Api, graphql: &mut Names) -> Vec<ModelPlan> {
    let inputs = reached(
        api,
        api.operations.iter().flat_map(|operation| &operation.input).map(|field| &field.ty),
    );
    let outputs = reached(api, api.operations.iter().map(|operation| &operation.output));
    let (cycles, mut names) = (cycles(api), Names::default());
    let plan = |id: ModelId| {
        let type_name = names.pick_type(&api.models[id].name, "model");
        let is_input = inputs.contains(&id) && matches!(api.models[id].shape, Shape::Struct { .. });
        ModelPlan {
            module: identifier(&type_name.to_snake_case()),
            graphql_name: graphql_name(
                graphql,
                &type_name,
                is_input,
                !is_input || outputs.contains(&id),
            ),
            cycle: cycles.get(&id).copied().unwrap_or(usize::MAX - id),
            type_name,
        }
    };
    (0..api.models.len()).map(plan).collect()
}

/// Trax calls a struct `Name` in an output and `NameInput` in an input.
fn graphql_name(graphql: &mut Names, wanted: &str, is_input: bool, is_output: bool) -> String {
    let mut name = wanted.to_owned();
    loop {
        let input = if name.ends_with("Input") { name.clone() } else { format!("{name}Input") };
        let needed: Vec<_> = [is_output.then_some(&name), is_input.then_some(&input)]
            .into_iter()
            .flatten()
            .collect();
        let is_own_rival = is_input && is_output && input == name;
        if !is_own_rival && !needed.iter().any(|name| graphql.has(name)) {
            needed.iter().for_each(|name| _ = graphql.take(name));
            return name;
        }
        name += "Model";
    }
}

fn reached<'a>(api: &Api, roots: impl Iterator<Item = &'a Type>) -> HashSet<ModelId> {
    let (mut reached, mut next) =
        (HashSet::new(), roots.filter_map(Type::model).collect::<Vec<_>>());
    while let Some(id) = next.pop() {
        if reached.insert(id) {
            next.extend(api.models[id].shape.types().into_iter().filter_map(Type::model));
        }
    }
    reached
}

fn cycles(api: &Api) -> HashMap<ModelId, usize> {
    let edges = api.models.iter().enumerate().flat_map(|(id, model)| {
        model.shape.types().into_iter().filter_map(Type::inline_model).map(move |held| (id, held))
    });
    let components = kosaraju_scc(&DiGraphMap::<_, ()>::from_edges(edges)).into_iter().enumerate();
    components.flat_map(|(number, ids)| ids.into_iter().map(move |id| (id, number))).collect()
}
