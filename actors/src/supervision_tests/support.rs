//! The trains of these tests, and their waits.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;
use trax_engine::{
    Context, Database, Error, ExecutionFilter, Route, Service, Train, TrainState, chain, checkpoint,
};
use trax_testing::eventually;

use crate::{Trax, TraxBuilder};

/// What the junctions have done.
pub(super) struct Stage {
    pub(super) gate: Semaphore,
    pub(super) payments: Mutex<Vec<u32>>,
    gated: Mutex<Visitors>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Visitors {
    pub(super) now: usize,
    pub(super) most: usize,
    pub(super) ever: usize,
}

impl Stage {
    /// The runs that have come to the gate.
    pub(super) fn gated(&self) -> Visitors {
        *self.gated.lock()
    }

    pub(super) async fn until_gated(&self, ever: usize) {
        eventually("runs at the gate", async || (self.gated().ever == ever).then_some(())).await;
    }
}

/// Waits until the stage's gate has a permit.
#[derive(Serialize, Deserialize, JsonSchema)]
pub(super) struct Gated;

async fn pass_gate(stage: Service<Stage>, context: Context) -> Result<(), Error> {
    let _visit = Visit::begin(&stage);
    context.cancellable(stage.gate.acquire()).await.map(drop)
}

/// Counts a run until its future ends or is dropped.
struct Visit<'a>(&'a Stage);

impl<'a> Visit<'a> {
    fn begin(stage: &'a Stage) -> Self {
        let Visitors { now, most, ever } = &mut *stage.gated.lock();
        (*now, *most, *ever) = (*now + 1, (*most).max(*now + 1), *ever + 1);
        Self(stage)
    }
}

impl Drop for Visit<'_> {
    fn drop(&mut self) {
        self.0.gated.lock().now -= 1;
    }
}

impl Train for Gated {
    const NAME: &str = "gated";
    type Output = ();

    fn route() -> Route<Self> {
        chain![pass_gate]
    }
}

/// Keeps every writer busy: it stores a checkpoint, logs, and has an output.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
pub(super) struct Payment(pub(super) u32);

async fn reserve(Payment(number): Payment) -> u32 {
    number
}

async fn pay(number: u32, stage: Service<Stage>) -> String {
    tracing::info!("paying");
    stage.payments.lock().push(number);
    number.to_string()
}

impl Train for Payment {
    const NAME: &str = "payment";
    type Output = String;

    fn route() -> Route<Self> {
        chain![checkpoint(reserve), pay]
    }
}

/// It never polls, so a part that restarts must find its work by itself.
pub(super) async fn start(
    database: impl Into<Database>,
    configure: impl FnOnce(TraxBuilder) -> TraxBuilder,
) -> (Trax, Arc<Stage>) {
    const NEVER: Duration = Duration::from_secs(3600);
    let (payments, gated) = Default::default();
    let stage = Arc::new(Stage { gate: Semaphore::new(0), payments, gated });
    let builder = Trax::builder()
        .database(database)
        .shared_service(Arc::clone(&stage))
        .train::<Gated>()
        .train::<Payment>()
        .manifest_polling_interval(NEVER)
        .workers(|workers| workers.worker_count(2).polling_interval(NEVER));
    (configure(builder).start().await.unwrap(), stage)
}

pub(super) async fn until_count(trax: &Trax, state: TrainState, expected: usize) {
    let count = async || trax.count_executions(ExecutionFilter::new().state(state)).await.unwrap();
    let what = format!("{expected} {state} executions");
    eventually(&what, async || (count().await == expected as u64).then_some(())).await;
}
