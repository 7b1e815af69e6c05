//! Runs whose own actor dies.

use trax_engine::{DeadLetterFilter, Error, ExecutionFilter, FailureKind, TrainState};
use trax_testing::{TestDatabase, eventually, on_every_store};

use super::support::{Gated, Visitors, start, until_count};
use super::tree::{Crash, Tree};

on_every_store!(
    the_manager_puts_the_job_back_once_its_code_has_stopped,
    a_job_that_always_kills_its_actor_becomes_a_dead_letter,
    a_direct_run_fails_and_its_caller_hears,
);

async fn the_manager_puts_the_job_back_once_its_code_has_stopped(database: TestDatabase) {
    let (trax, stage) = start(database.url(), |builder| builder).await;
    let job = trax.queue(Gated).await.unwrap();
    stage.until_gated(1).await;

    assert!(Tree::of(&trax).last_run().await.send(Crash).await.is_err());
    stage.until_gated(2).await;
    stage.gate.add_permits(1);
    until_count(&trax, TrainState::Completed, 1).await;
    assert_eq!(stage.gated(), Visitors { now: 0, most: 1, ever: 2 });
    let execution = trax.execution(job.execution_id).await.unwrap().unwrap();
    assert_eq!(
        (execution.state, execution.attempt, execution.workers_lost),
        (TrainState::Completed, 1, 1)
    );
}

async fn a_job_that_always_kills_its_actor_becomes_a_dead_letter(database: TestDatabase) {
    let (trax, stage) =
        start(database.url(), |builder| builder.retries(|retries| retries.max_attempts(2))).await;
    trax.queue(Gated).await.unwrap();

    // Two losses make it a suspect, and each one after that costs an attempt.
    for start in 1..=4 {
        stage.until_gated(start).await;
        assert!(Tree::of(&trax).last_run().await.send(Crash).await.is_err());
    }
    let letters = async || trax.dead_letters().list(DeadLetterFilter::open()).await.unwrap().pop();
    eventually("a dead letter", letters).await;
    until_count(&trax, TrainState::Failed, 2).await;
    assert_eq!(stage.gated(), Visitors { now: 0, most: 1, ever: 4 });
}

async fn a_direct_run_fails_and_its_caller_hears(database: TestDatabase) {
    let (trax, stage) = start(database.url(), |builder| builder).await;
    let crash = async {
        stage.until_gated(1).await;
        assert!(Tree::of(&trax).last_run().await.send(Crash).await.is_err());
    };

    let (result, ()) = tokio::join!(trax.run(Gated).into_future(), crash);
    assert!(matches!(result, Err(Error::Stopped)), "{result:?}");
    until_count(&trax, TrainState::Failed, 1).await;
    let execution = trax.executions(ExecutionFilter::new()).await.unwrap().remove(0);
    assert_eq!(execution.failure.unwrap().kind, FailureKind::WorkerLost);
}
