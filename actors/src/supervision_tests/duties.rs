//! Duties and writes whose statements fail or panic.

use std::panic::resume_unwind;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use trax_engine::__internal::store::edited;
use trax_engine::{Database, Schedule, StoreError, TrainState};
use trax_testing::{TestDatabase, eventually, on_every_store};

use super::support::{Payment, start, until_count};
use super::tree::Tree;

on_every_store!(a_duty_that_panics_resets_no_other, a_claim_that_panics_is_made_again);

const FIRING: &str = "AS look_at";
const SETTINGS: &str = "polling_interval";
const CLAIM: &str = "AS q SET node_id = $";
const EXPIRY: &str = "AS silent SET ended_at";

#[derive(Clone, Copy)]
enum Fault {
    Error,
    Panic,
}

/// The faults of the statements that hold these phrases.
#[derive(Clone, Default)]
struct Faults(Arc<Mutex<Vec<(&'static str, Fault)>>>);

impl Faults {
    fn over(&self, database: &TestDatabase) -> Database {
        let faults = self.clone();
        Database::from(database.url()).intercepted(Arc::new(move |store| {
            let faults = faults.clone();
            let store = edited(store, move |statement| {
                let fault =
                    faults.0.lock().iter().copied().find(|(phrase, _)| statement.mentions(phrase));
                match fault {
                    None => Ok(statement),
                    Some((_, Fault::Error)) => Err(StoreError::unavailable("on request")),
                    Some((_, Fault::Panic)) => resume_unwind(Box::new("on request")),
                }
            });
            Box::pin(async { Ok(store) })
        }))
    }

    fn set(&self, faults: &[(&'static str, Fault)]) {
        *self.0.lock() = faults.to_vec();
    }
}

async fn a_duty_that_panics_resets_no_other(database: TestDatabase) {
    let faults = Faults::default();
    let (trax, _) = start(faults.over(&database), |builder| builder).await;
    let tree = Tree::of(&trax);
    let reason = async |duty: &str| {
        tree.troubles()
            .await
            .into_iter()
            .find(|trouble| trouble.subject == duty)
            .map(|trouble| trouble.detail)
    };
    let failed_rounds = async || {
        let reason = reason("following of settings").await?;
        reason.split(' ').find_map(|word| word.parse::<u32>().ok())
    };

    faults.set(&[(SETTINGS, Fault::Error)]);
    let before = eventually("failures", async || {
        trax.__wake();
        failed_rounds().await.filter(|rounds| *rounds >= 10)
    })
    .await;
    faults.set(&[(SETTINGS, Fault::Error), (FIRING, Fault::Panic)]);
    let once = Schedule::once_after(Duration::ZERO);
    trax.scheduler().schedule("once", Payment(1), once).await.unwrap();
    let panic = eventually("a panic", async || reason("firing of schedules").await).await;
    assert!(panic.ends_with("it panicked: on request"), "{panic}");
    assert!(failed_rounds().await >= Some(before));

    faults.set(&[]);
    until_count(&trax, TrainState::Completed, 1).await;
    trax.__wake();
    eventually("health", async || tree.troubles().await.is_empty().then_some(())).await;
}

async fn a_claim_that_panics_is_made_again(database: TestDatabase) {
    let (faults, logs) = (Faults::default(), trax_testing::LogCapture::start());
    let (trax, stage) = start(faults.over(&database), |builder| builder).await;

    faults.set(&[(CLAIM, Fault::Panic)]);
    trax.queue(Payment(1)).await.unwrap();
    eventually("a failed claim", async || logs.lines_with("cannot claim jobs").pop()).await;
    faults.set(&[]);
    until_count(&trax, TrainState::Completed, 1).await;
    assert_eq!(*stage.payments.lock(), [1]);
}

#[tokio::test]
async fn retention_goes_on_while_silent_nodes_cannot_be_ended() {
    let (database, faults) = (TestDatabase::sqlite().await.unwrap(), Faults::default());
    faults.set(&[(EXPIRY, Fault::Error)]);
    let (trax, _) = start(faults.over(&database), |builder| {
        builder.retention(|retention| retention.executions(Duration::from_millis(100)))
    })
    .await;

    trax.run(Payment(1)).await.unwrap();
    until_count(&trax, TrainState::Completed, 0).await;
}
