//! The probe: a train that sleeps, blocks, fails, panics or aborts as its input says.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::ensure;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax::prelude::*;

use crate::journal::Journal;

const MAX_PADDING: u32 = 64 << 20;

/// What a probe should do.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Probe {
    /// Names it in the journal.
    pub key: String,
    /// Returned as it came.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<String>,
    /// Returned as it came.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub number: Option<i64>,
    /// The job's tag.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tag: Option<String>,
    /// An async wait.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sleep_ms: Option<i32>,
    /// A wait that blocks its thread.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub block_ms: Option<i32>,
    /// It snoozes, and does not start, until this time in milliseconds since 1970.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub snooze_until: Option<i64>,
    /// Attempts up to this number fail.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fail_times: Option<i32>,
    /// Whether it panics.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub panic: Option<bool>,
    /// Whether it aborts the process.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abort: Option<bool>,
    /// The length of the output's padding.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub output_bytes: Option<i32>,
}

/// What a probe returns.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct ProbeOutput {
    /// The input's key.
    pub key: String,
    /// The attempt that succeeded.
    pub attempt: i32,
    /// The input's note.
    pub note: Option<String>,
    /// The input's number.
    pub number: Option<i64>,
    /// As long as the input asked.
    pub padding: Option<String>,
}

impl Train for Probe {
    const NAME: &str = "probe";
    type Output = ProbeOutput;

    fn route() -> Route<Self> {
        chain![misbehave]
    }

    fn options() -> TrainOptions {
        TrainOptions::new().mutation().broadcast()
    }

    fn tags(&self) -> Vec<String> {
        self.tag.iter().cloned().collect()
    }
}

/// Defines a train that is a probe with other options, and perhaps a first step or a limit key.
macro_rules! variants {
    ($(
        $(#[$doc:meta])* $name:ident as $train:literal $(after $first:expr)? => $($option:ident($($argument:expr)?))? $(, by $key:ident)?;
    )*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
        pub struct $name(pub Probe);

        impl Train for $name {
            const NAME: &str = $train;
            type Output = ProbeOutput;

            fn route() -> Route<Self> {
                chain![$($first,)? async |variant: Self| variant.0, misbehave]
            }

            fn options() -> TrainOptions {
                Probe::options()$(.$option($($argument)?))?
            }

            fn tags(&self) -> Vec<String> {
                self.0.tags()
            }

            $(fn limit_key(&self) -> Option<String> {
                self.0.$key.split('.').next().map(str::to_owned)
            })?
        }
    )*};
}

variants! {
    /// A probe that only callers with the role `Admin` may run.
    AdminProbe as "adminProbe" => require_role("Admin");
    /// A probe of which at most two queued jobs run at once.
    LimitedProbe as "limitedProbe" => max_concurrent(2);
    /// A probe in a worker pool of its own, which has one worker.
    PooledProbe as "pooledProbe" => pool("pooled");
    /// A probe that starts with a checkpointed stage.
    StagedProbe as "stagedProbe" after checkpoint(stage) =>;
    /// A probe whose key, up to its first dot, is a limit key. The jobs of each run one by one, in order.
    OrderedProbe as "orderedProbe" => ordered_per_key(), by key;
    /// A probe whose key, up to its first dot, is a limit key. At most two jobs of each run at once.
    KeyedProbe as "keyedProbe" => max_concurrent_per_key(2), by key;
}

impl Probe {
    fn snooze_left(&self) -> Option<Duration> {
        let until = UNIX_EPOCH + Duration::from_millis(u64::try_from(self.snooze_until?).ok()?);
        until.duration_since(SystemTime::now()).ok()
    }
}

async fn stage(StagedProbe(probe): StagedProbe, journal: Service<Journal>) -> std::io::Result<()> {
    journal.note("stage", &probe.key)
}

async fn misbehave(
    probe: Probe,
    journal: Service<Journal>,
    context: Context,
) -> anyhow::Result<ProbeOutput> {
    if let Some(left) = probe.snooze_left() {
        return Err(snooze(left / 2).into());
    }
    journal.note("start", &probe.key)?;
    if probe.abort == Some(true) {
        std::process::abort();
    }
    if let Some(wait) = milliseconds(probe.sleep_ms) {
        context.cancellable(tokio::time::sleep(wait)).await?;
    }
    if let Some(wait) = milliseconds(probe.block_ms) {
        std::thread::sleep(wait);
    }
    assert!(probe.panic != Some(true), "probe {} panicked on request", probe.key);
    journal.note("end", &probe.key)?;

    let attempt = i32::try_from(context.attempt())?;
    ensure!(
        attempt > probe.fail_times.unwrap_or(0),
        "probe {} failed on request, in attempt {attempt}",
        probe.key
    );
    let padding = probe.output_bytes.map(padding).transpose().map_err(permanent)?;
    Ok(ProbeOutput { key: probe.key, attempt, note: probe.note, number: probe.number, padding })
}

fn milliseconds(count: Option<i32>) -> Option<Duration> {
    u64::try_from(count?).ok().filter(|&count| count > 0).map(Duration::from_millis)
}

fn padding(length: i32) -> Result<String, String> {
    match u32::try_from(length) {
        Ok(length @ ..=MAX_PADDING) => Ok("x".repeat(length as usize)),
        _ => Err(format!("outputBytes must be from 0 to {MAX_PADDING}")),
    }
}
