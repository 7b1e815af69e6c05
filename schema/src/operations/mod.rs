//! `operations` and `deadLetters`: what operators read and do.

mod cluster;
mod config;
mod dead_letters;
mod execution_detail;
mod executions;
mod flow;
mod groups;
mod jobs;
mod logs;
mod manifest_detail;
mod manifests;
mod metrics;
mod page;
mod response;
mod statistics;
mod stories;
mod work_queue;

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value;
use trax_engine::JobId;

pub(crate) use self::executions::State;
use crate::access::Access;
use crate::assembly::Assembly;
use crate::error::{ApiError, SchemaError};
use crate::resolve::Gate;

const QUERIES: &str = "OperationsQueries";
const MUTATIONS: &str = "OperationsMutations";
/// For a namespace inside `operations`, whose gate the caller has passed.
const INSIDE: Gate = Gate::OpenTo(Access::Public);
/// How many records are read at once when each one's train must be checked.
const SWEEP: usize = 1000;

pub(crate) fn add(assembly: &mut Assembly, gate: &Gate) -> Result<(), SchemaError> {
    assembly.own_namespace(("Query", "operations"), QUERIES, gate)?;
    assembly.own_namespace(("Mutation", "operations"), MUTATIONS, gate)?;
    cluster::add(assembly)?;
    executions::add(assembly)?;
    execution_detail::add(assembly)?;
    jobs::add(assembly)?;
    stories::add(assembly)?;
    work_queue::add(assembly)?;
    flow::add(assembly)?;
    manifests::add(assembly)?;
    manifest_detail::add(assembly)?;
    groups::add(assembly)?;
    statistics::add(assembly)?;
    metrics::add(assembly)?;
    logs::add(assembly)?;
    config::add(assembly)?;
    dead_letters::add(assembly, gate)
}

pub(crate) fn job_id(text: &str) -> Result<JobId, ApiError> {
    text.parse().map_err(|_| ApiError::input("externalId", "it is not the id of a job"))
}

/// Counts are `Int` in the schema, which stops at about two billion.
fn int(count: impl TryInto<i32>) -> i32 {
    count.try_into().unwrap_or(i32::MAX)
}

/// Reads an argument that holds JSON as text. `None` if it is blank.
fn json_text(argument: &str, text: Option<&str>) -> Result<Option<Value>, ApiError> {
    let text =
        text.map(|text| text.trim_start_matches('\u{feff}').trim()).filter(|text| !text.is_empty());
    let read = text.map(serde_json::from_str).transpose();
    read.map_err(|error| ApiError::input(argument, format_args!("it is not JSON: {error}")))
}

/// Passes optional arguments on to a builder.
trait Given: Sized {
    fn given<T>(self, value: Option<T>, set: impl FnOnce(Self, T) -> Self) -> Self {
        match value {
            Some(value) => set(self, value),
            None => self,
        }
    }
}

impl<Builder> Given for Builder {}

#[derive(Deserialize, JsonSchema)]
struct ById {
    id: i64,
}

#[derive(Deserialize, JsonSchema)]
struct ByIds {
    ids: Vec<i64>,
}

#[derive(Deserialize, JsonSchema)]
struct ByExternalId {
    external_id: String,
}

#[derive(Deserialize, JsonSchema)]
struct ByManifest {
    manifest_id: i64,
}

#[derive(Deserialize, JsonSchema)]
struct ByTrain {
    train_name: String,
}

#[derive(Deserialize, JsonSchema)]
struct AdminTrains {
    /// Has no effect, since the scheduler's own work is not done by trains.
    #[serde(default, rename = "hide_admin_trains")]
    _hide: bool,
}
