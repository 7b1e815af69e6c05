//! A workflow that journals each step and each undo.

use std::io;
use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use trax::prelude::*;
use trax::workflow::*;

use crate::journal::Journal;
use crate::probe::{Probe, ProbeOutput};

const HOUR_MS: i32 = 3_600_000;
const MAX_CHILDREN: i32 = 1_000_000;

/// Reserves, charges, sleeps, waits for an approval, fans out to probes, and ships.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct SagaProbe {
    /// Names it in the journal.
    pub key: String,
    /// How long it sleeps: 0 by default.
    pub sleep_ms: Option<i32>,
    /// How long it waits for its approval: an hour by default.
    pub wait_ms: Option<i32>,
    /// How many probes it fans out to: 0 by default.
    pub children: Option<i32>,
    /// Shipping fails permanently in attempts up to this number.
    pub fail_times: Option<i32>,
    /// Becomes the job's tag.
    pub tag: Option<String>,
}

/// What a saga returns.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct SagaProbeOutput {
    /// The note of its approval.
    pub note: Option<String>,
    /// The keys of its children, in order.
    pub children: Vec<String>,
}

/// Lets a saga go on.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct Approval {
    /// Comes back in the saga's output.
    pub note: Option<String>,
}

impl Signal for Approval {
    const NAME: &str = "approval";

    fn options() -> SignalOptions {
        SignalOptions::new().mutation()
    }
}

impl Train for SagaProbe {
    const NAME: &str = "sagaProbe";
    type Output = SagaProbeOutput;

    fn route() -> Route<Self> {
        chain![
            first,
            checkpoint(reserve).undo(release),
            checkpoint(charge).undo(refund),
            sleep(async |saga: Self| milliseconds(saga.sleep_ms.unwrap_or(0))),
            signal::<Approval>().within(async |saga: Self| milliseconds(saga.wait_ms.unwrap_or(HOUR_MS))),
            switch(is_approved) => { true => [approved], false => [timedout] },
            for_each(probes),
            ship,
        ]
    }

    fn options() -> TrainOptions {
        TrainOptions::new().mutation().broadcast_progress()
    }

    fn tags(&self) -> Vec<String> {
        self.tag.iter().cloned().collect()
    }
}

macro_rules! journalled {
    ($($word:ident)*) => {$(
        async fn $word(saga: SagaProbe, journal: Service<Journal>) -> io::Result<()> {
            journal.note(stringify!($word), &saga.key)
        }
    )*};
}

journalled!(first reserve release charge refund approved timedout);

fn milliseconds(count: i32) -> Duration {
    Duration::from_millis(count.try_into().unwrap_or(0))
}

async fn is_approved(approval: Option<Approval>) -> bool {
    approval.is_some()
}

async fn probes(saga: SagaProbe) -> Vec<Probe> {
    let probe = |number| Probe { key: format!("{}-{number}", saga.key), ..Probe::default() };
    (0..saga.children.unwrap_or(0).min(MAX_CHILDREN)).map(probe).collect()
}

async fn ship(
    saga: SagaProbe,
    approval: Option<Approval>,
    children: Vec<ProbeOutput>,
    journal: Service<Journal>,
    context: Context,
) -> anyhow::Result<SagaProbeOutput> {
    let attempt = i32::try_from(context.attempt())?;
    if attempt <= saga.fail_times.unwrap_or(0) {
        return Err(permanent(format!(
            "saga {} failed on request, in attempt {attempt}",
            saga.key
        ))
        .into());
    }
    journal.note("ship", &saga.key)?;
    let children = children.into_iter().map(|child| child.key).collect();
    Ok(SagaProbeOutput { note: approval.and_then(|approval| approval.note), children })
}
