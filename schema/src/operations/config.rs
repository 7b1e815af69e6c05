//! `config` and `effects`: what can be changed for the whole cluster while it runs.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax_engine::{ClusterSettings, EffectSwitches, Node};

use super::response::{Answer, OperationResponse};
use super::{INSIDE, int};
use crate::assembly::{Assembly, NoArguments};
use crate::error::{ApiError, SchemaError};
use crate::resolve::Call;
use crate::timespan::TimeSpan;

const QUERIES: &str = "ConfigQueries";
const MUTATIONS: &str = "ConfigMutations";

type Switch = fn(&mut EffectSwitches) -> &mut Option<bool>;

/// Each has the name of the builder's method.
const EFFECTS: [(&str, Switch); 5] = [
    ("save_parameters", |all| &mut all.save_parameters),
    ("junction_progress", |all| &mut all.junction_progress),
    ("store_logs", |all| &mut all.store_logs),
    ("log_junctions", |all| &mut all.log_junctions),
    ("log_state_changes", |all| &mut all.log_state_changes),
];

/// The cluster's settings, and this process's own where the cluster has none.
#[derive(Serialize, JsonSchema)]
struct SchedulerConfigSnapshot {
    /// Whether manifests fire by themselves.
    manifest_manager_enabled: bool,
    manifest_manager_polling_interval: TimeSpan,
    job_dispatcher_polling_interval: TimeSpan,
    max_active_jobs: Option<i32>,
    /// How many attempts a job has, the first included.
    default_max_retries: i32,
    default_retry_delay: TimeSpan,
    retry_backoff_multiplier: f64,
    max_retry_delay: TimeSpan,
    default_job_timeout: TimeSpan,
    /// How long a resolved dead letter is kept.
    dead_letter_retention_period: TimeSpan,
    /// How long executions are kept. Null is for ever.
    metadata_cleanup_retention: Option<TimeSpan>,
    /// Null if this process has no workers.
    local_worker_count: Option<i32>,
}

#[derive(Deserialize, JsonSchema)]
struct Update {
    input: UpdateSchedulerConfigInput,
}

/// What is left out stays as it is.
#[derive(Deserialize, JsonSchema)]
struct UpdateSchedulerConfigInput {
    manifest_manager_enabled: Option<bool>,
    manifest_manager_polling_interval: Option<TimeSpan>,
    job_dispatcher_polling_interval: Option<TimeSpan>,
    max_active_jobs: Option<i32>,
    /// Removes the limit.
    #[serde(default)]
    clear_max_active_jobs: bool,
    default_retry_delay: Option<TimeSpan>,
    default_job_timeout: Option<TimeSpan>,
    /// The times to leave to each process again.
    #[serde(default)]
    reset: Vec<SchedulerTime>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
enum SchedulerTime {
    ManifestManagerPollingInterval,
    JobDispatcherPollingInterval,
    DefaultRetryDelay,
    DefaultJobTimeout,
}

#[derive(Serialize, JsonSchema)]
struct EffectInfo {
    name: &'static str,
    /// The same.
    full_name: &'static str,
    /// Whether it is on in this process.
    enabled: bool,
    /// Always true, since only such effects are listed.
    toggleable: bool,
    /// Whether an operator has switched it for every process.
    is_set_for_cluster: bool,
}

#[derive(Deserialize, JsonSchema)]
struct Switching {
    full_name: String,
    /// Null leaves it to each process again.
    enabled: Option<bool>,
}

pub(super) fn add(assembly: &mut Assembly) -> Result<(), SchemaError> {
    assembly.own_namespace((super::QUERIES, "config"), QUERIES, &INSIDE)?;
    assembly.own_namespace((super::MUTATIONS, "config"), MUTATIONS, &INSIDE)?;
    assembly.lookup(
        (QUERIES, "scheduler"),
        "The settings that this process goes by.",
        scheduler,
    )?;
    assembly.lookup(
        (QUERIES, "environmentName"),
        "Where this process runs, such as kubernetes.",
        environment,
    )?;
    assembly.lookup((QUERIES, "version"), "The version of Trax in this process.", version)?;
    assembly.lookup(
        (MUTATIONS, "updateScheduler"),
        "Changes the settings of the whole cluster.",
        update,
    )?;
    assembly.lookup((super::QUERIES, "effects"), "The effects that can be switched.", effects)?;
    assembly.lookup(
        (super::MUTATIONS, "setEffectEnabled"),
        "Switches an effect for the whole cluster.",
        switch,
    )
}

async fn own_node(call: &Call) -> Result<Option<Node>, ApiError> {
    Ok(call.trax.nodes().await?.into_iter().find(|node| node.id == call.trax.node_id()))
}

async fn scheduler(call: Call, _: NoArguments) -> Result<SchedulerConfigSnapshot, ApiError> {
    let (set, own) = (call.trax.scheduler().settings().await?, call.trax.__own_defaults()?);
    Ok(SchedulerConfigSnapshot {
        manifest_manager_enabled: !set.is_paused,
        manifest_manager_polling_interval: TimeSpan(
            set.manifest_polling_interval.unwrap_or(own.manifest_polling_interval),
        ),
        job_dispatcher_polling_interval: TimeSpan(
            set.polling_interval.unwrap_or(own.polling_interval),
        ),
        max_active_jobs: set.max_active_jobs.map(int),
        default_max_retries: int(own.retry.max_attempts),
        default_retry_delay: TimeSpan(set.retry_delay.unwrap_or(own.retry.delay)),
        retry_backoff_multiplier: own.retry.multiplier,
        max_retry_delay: TimeSpan(own.retry.max_delay),
        default_job_timeout: TimeSpan(set.timeout.unwrap_or(own.timeout)),
        dead_letter_retention_period: TimeSpan(own.dead_letter_retention),
        metadata_cleanup_retention: own.execution_retention.map(TimeSpan),
        local_worker_count: own_node(&call)
            .await?
            .map(|node| int(node.worker_count))
            .filter(|count| *count > 0),
    })
}

async fn environment(call: Call, _: NoArguments) -> Result<String, ApiError> {
    let node = own_node(&call)
        .await?
        .ok_or_else(|| ApiError::internal("this process has lost its lease"))?;
    Ok(node.host.environment)
}

async fn version(_: Call, _: NoArguments) -> Result<&'static str, ApiError> {
    Ok(env!("CARGO_PKG_VERSION"))
}

async fn update(call: Call, Update { input }: Update) -> Answer {
    let mut count = 0;
    let updated = call.trax.scheduler().update_settings(|settings| {
        let old = *settings;
        input.apply(settings);
        count = differences(&old, settings);
    });
    match updated.await {
        Ok(_) => Ok(OperationResponse::done("updated", Some(count))),
        Err(error) => OperationResponse::refusing(error),
    }
}

impl UpdateSchedulerConfigInput {
    fn apply(&self, settings: &mut ClusterSettings) {
        settings.is_paused =
            self.manifest_manager_enabled.map_or(settings.is_paused, |is_on| !is_on);
        // A negative limit is refused as zero is.
        let limit = self.max_active_jobs.map(|limit| limit.try_into().unwrap_or(0));
        settings.max_active_jobs =
            limit.or(settings.max_active_jobs).filter(|_| !self.clear_max_active_jobs);
        for (name, new, setting) in [
            (
                SchedulerTime::ManifestManagerPollingInterval,
                self.manifest_manager_polling_interval,
                &mut settings.manifest_polling_interval,
            ),
            (
                SchedulerTime::JobDispatcherPollingInterval,
                self.job_dispatcher_polling_interval,
                &mut settings.polling_interval,
            ),
            (SchedulerTime::DefaultRetryDelay, self.default_retry_delay, &mut settings.retry_delay),
            (SchedulerTime::DefaultJobTimeout, self.default_job_timeout, &mut settings.timeout),
        ] {
            *setting = new.map(|time| time.0).or(*setting).filter(|_| !self.reset.contains(&name));
        }
    }
}

fn differences(old: &ClusterSettings, new: &ClusterSettings) -> usize {
    let changes = [
        old.is_paused != new.is_paused,
        old.max_active_jobs != new.max_active_jobs,
        old.manifest_polling_interval != new.manifest_polling_interval,
        old.polling_interval != new.polling_interval,
        old.retry_delay != new.retry_delay,
        old.timeout != new.timeout,
    ];
    changes.into_iter().filter(|is_changed| *is_changed).count()
}

async fn effects(call: Call, _: NoArguments) -> Result<Vec<EffectInfo>, ApiError> {
    let (mut set, mut own) =
        (call.trax.scheduler().settings().await?.effects, call.trax.__built_effects());
    let info = |(name, switch): (_, Switch)| EffectInfo {
        name,
        full_name: name,
        enabled: switch(&mut set).or(*switch(&mut own)) == Some(true),
        toggleable: true,
        is_set_for_cluster: switch(&mut set).is_some(),
    };
    Ok(EFFECTS.into_iter().map(info).collect())
}

async fn switch(call: Call, Switching { full_name, enabled }: Switching) -> Answer {
    let Some((_, switch)) = EFFECTS.into_iter().find(|(name, _)| *name == full_name) else {
        return Ok(OperationResponse::refused("there is no such effect"));
    };
    call.trax
        .scheduler()
        .update_settings(|settings| *switch(&mut settings.effects) = enabled)
        .await?;
    Ok(OperationResponse::done("switched", Some(1)))
}
