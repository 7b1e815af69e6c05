//! What the actors rely on, at the level of single store operations.

use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::Utc;
use futures_util::future::join_all;
use trax_engine::__internal::decide::fate;
use trax_engine::__internal::decide::silence::Outage;
use trax_engine::__internal::job::*;
use trax_engine::__internal::request::*;
use trax_engine::__internal::store::*;
use trax_engine::*;
use trax_testing::{TestDatabase, eventually, on_every_store};

on_every_store!(
    claims_take_the_highest_priority_then_the_oldest_of_known_trains,
    concurrent_claims_never_share_a_job,
    a_future_job_waits_until_it_is_admitted,
    writes_under_an_old_claim_are_refused,
    a_repeated_outcome_is_recorded_once_and_recognized,
    an_outcome_that_recovery_overtook_is_not_mistaken_for_a_repeat,
    one_write_files_completions_retries_and_dead_letters,
    a_cancellation_that_overtakes_a_failure_stops_the_retry,
    a_job_lost_twice_is_claimed_only_as_a_suspect,
    strays_are_the_jobs_of_abandoned_tickets,
    a_silent_node_is_ended_and_can_claim_no_more,
    silence_does_not_count_while_the_witness_was_cut_off_too,
    a_bulk_insert_of_many_statements_keeps_its_order,
    a_claim_that_reads_on_keeps_to_its_rank,
);

pub(crate) const LONG: Duration = Duration::from_secs(600);

pub(crate) struct Fixture {
    pub(crate) store: Arc<dyn Store>,
    pub(crate) node: NodeId,
}

impl Fixture {
    pub(crate) async fn new(database: &TestDatabase) -> Self {
        let store = Database::from(database.url()).open(true).await.unwrap();
        Self { node: register(&store, LONG).await, store }
    }

    pub(crate) fn holder(&self, ticket: i64) -> Holder {
        Holder { node: self.node, ticket }
    }

    pub(crate) async fn enqueue(&self, jobs: impl IntoIterator<Item = NewJob>) -> Vec<ExecutionId> {
        self.store
            .enqueue(&jobs.into_iter().collect::<Vec<_>>().iter().collect::<Vec<_>>())
            .await
            .unwrap()
    }

    async fn claim(&self, ticket: i64, limit: usize) -> Vec<HeldJob> {
        self.store
            .claim(self.holder(ticket), ClaimRequest::new(&["a".to_owned()], limit))
            .await
            .unwrap()
    }

    /// All of a short queue.
    pub(crate) async fn page(&self) -> Page {
        self.store.next_page(&mut Walk::default()).await.unwrap().unwrap()
    }

    async fn claimed_job(&self) -> HeldJob {
        self.enqueue([job()]).await;
        self.claim(1, 1).await.remove(0)
    }

    pub(crate) async fn finish(&self, outcome: &Outcome) -> Recorded {
        self.store.finish(&[outcome]).await.unwrap()[0]
    }

    pub(crate) async fn history(&self, job: JobId) -> Vec<(u32, TrainState)> {
        let executions = self.store.executions(&ExecutionFilter::new().job(job)).await.unwrap();
        executions.iter().rev().map(|execution| (execution.attempt, execution.state)).collect()
    }
}

pub(crate) async fn register(store: &Arc<dyn Store>, visibility_timeout: Duration) -> NodeId {
    let host = Host::detect(Default::default());
    let node = NewNode {
        host,
        trains: vec!["a".into()],
        limits: Default::default(),
        train_pools: Default::default(),
        is_runner: false,
        worker_count: 1,
        is_scheduler: true,
        visibility_timeout,
        fingerprint: None,
        digest: None,
        max_active_jobs: None,
    };
    store.register(&node).await.unwrap()
}

pub(crate) fn job() -> NewJob {
    NewJob { input: Some("{}".into()), max_attempts: 3, ..NewJob::of("a") }
}

fn ran(outcome: Outcome) -> Outcome {
    Outcome { timing: Some(Timing { started: Instant::now(), ended: Instant::now() }), ..outcome }
}

pub(crate) fn completed(job: &HeldJob) -> Outcome {
    ran(Outcome::new(job, TrainState::Completed))
}

pub(crate) fn failed(job: &HeldJob, next: Next) -> Outcome {
    ran(Outcome::failed(job, Arc::new(Failure::new(FailureKind::Error, "no")), next))
}

fn ids(jobs: &[HeldJob]) -> Vec<ExecutionId> {
    jobs.iter().map(|job| job.claim.execution).collect()
}

async fn claims_take_the_highest_priority_then_the_oldest_of_known_trains(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    let priorities = [0, 31, 5, 31, 0].map(|priority| NewJob { priority, ..job() });
    let id = f
        .enqueue(priorities.into_iter().chain([NewJob { train: "b", priority: 31, ..job() }]))
        .await;
    assert_eq!(ids(&f.claim(1, 3).await), [id[1], id[3], id[2]]);
    assert_eq!(ids(&f.claim(2, 9).await), [id[0], id[4]]);
}

async fn concurrent_claims_never_share_a_job(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    let queued = f.enqueue((0..600).map(|_| job())).await;
    let mut claimed = ids(&join_all((0..40).map(|ticket| f.claim(ticket, 20))).await.concat());
    claimed.sort();
    assert_eq!(claimed, queued);
}

async fn a_future_job_waits_until_it_is_admitted(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    let times = [
        Due::After(Duration::from_millis(1)),
        Due::After(LONG),
        Due::At(chrono::DateTime::<Utc>::MAX_UTC),
        Due::At(chrono::DateTime::<Utc>::MIN_UTC),
    ];
    let id = f.enqueue(times.map(|due| NewJob { due, ..job() })).await;
    assert_eq!(ids(&f.claim(1, 9).await), [id[3]]);
    eventually("admission", async || (f.store.pass_due().await.unwrap().len() == 1).then_some(()))
        .await;
    assert_eq!(ids(&f.claim(2, 9).await), [id[0]]);
    assert!((LONG / 2..LONG).contains(&f.store.gates().await.unwrap().next_due.unwrap()));
}

async fn writes_under_an_old_claim_are_refused(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    let old = f.claimed_job().await;
    assert_eq!(
        f.store.release(&[old.claim], fate::Abandoned::Unused).await.unwrap(),
        [old.claim.execution]
    );
    let new = f.claim(2, 1).await.remove(0);
    assert_eq!((new.claim.execution, new.attempt), (old.claim.execution, 1));

    let mut foreign = new.clone();
    foreign.claim.holder.node = register(&f.store, LONG).await;
    for stale in [&old, &foreign] {
        assert_eq!(f.finish(&completed(stale)).await, Recorded::Refused);
        assert_eq!(f.store.release(&[stale.claim], fate::Abandoned::Unused).await.unwrap(), []);
        f.store
            .set_statuses(&[(
                stale.claim,
                RunStatus { junction: Some("stale".into()), ..RunStatus::default() },
            )])
            .await
            .unwrap();
    }
    assert_eq!(
        f.store.execution(new.claim.execution).await.unwrap().unwrap().current_junction,
        None
    );
    assert_eq!(f.finish(&completed(&new)).await, Recorded::As(TrainState::Completed));
}

async fn a_repeated_outcome_is_recorded_once_and_recognized(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    let job = f.claimed_job().await;
    for _ in 0..2 {
        assert_eq!(
            f.finish(&failed(&job, Next::Retry(LONG))).await,
            Recorded::As(TrainState::Failed)
        );
    }
    assert_eq!(f.history(job.id).await, [(1, TrainState::Failed), (2, TrainState::Pending)]);
}

async fn an_outcome_that_recovery_overtook_is_not_mistaken_for_a_repeat(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    let job = f.claimed_job().await;
    f.finish(&Outcome::failed(&job, Arc::new(fate::worker_lost()), Next::Nothing)).await;
    assert_eq!(f.finish(&completed(&job)).await, Recorded::Refused);
    assert_eq!(f.finish(&failed(&job, Next::Nothing)).await, Recorded::Refused);
}

async fn one_write_files_completions_retries_and_dead_letters(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    f.enqueue([
        job(),
        NewJob { priority: 0, principal: Some("{\"id\":\"p\"}".into()), ..job() },
        job(),
    ])
    .await;
    let jobs = f.claim(1, 3).await;
    let outcomes = [
        completed(&jobs[0]),
        failed(&jobs[1], Next::Retry(Duration::ZERO)),
        failed(&jobs[2], Next::DeadLetter),
    ];
    f.store.finish(&outcomes.iter().collect::<Vec<_>>()).await.unwrap();

    assert_eq!(f.history(jobs[0].id).await, [(1, TrainState::Completed)]);
    assert_eq!(f.store.pass_due().await.unwrap().len(), 1);
    let [retry] = &f.claim(2, 9).await[..] else { panic!("one retry") };
    assert_eq!((retry.id, retry.attempt, retry.failures), (jobs[1].id, 2, 1));
    assert_eq!((&retry.payload), (&jobs[1].payload));
    let [letter] = &f.store.dead_letters(&DeadLetterFilter::open()).await.unwrap()[..] else {
        panic!("one letter")
    };
    assert_eq!(
        (letter.job_id, letter.execution_id, &*letter.reason),
        (jobs[2].id, jobs[2].claim.execution, "no")
    );
}

async fn a_cancellation_that_overtakes_a_failure_stops_the_retry(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    let job = f.claimed_job().await;
    assert_eq!(
        f.store.request_cancellations(&[job.id], f.holder(9)).await.unwrap().marked[0].claim,
        job.claim
    );
    assert_eq!(f.store.cancellations(f.node).await.unwrap(), [job.claim]);
    assert_eq!(f.store.release(&[job.claim], fate::Abandoned::Unused).await.unwrap(), []);
    assert_eq!(
        f.finish(&failed(&job, Next::Retry(LONG))).await,
        Recorded::As(TrainState::Cancelled)
    );
    assert_eq!(f.history(job.id).await, [(1, TrainState::Cancelled)]);
    assert!(
        f.store.request_cancellations(&[job.id], f.holder(10)).await.unwrap().marked.is_empty()
    );
}

async fn a_job_lost_twice_is_claimed_only_as_a_suspect(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    f.enqueue([job(), job()]).await;
    for ticket in 0..2 {
        let claims: Vec<_> = f.claim(ticket, 9).await.iter().map(|job| job.claim).collect();
        assert_eq!(f.store.release(&claims, fate::Abandoned::NodeLost).await.unwrap().len(), 2);
    }
    assert!(f.claim(2, 9).await.is_empty());
    let [suspect] = &f
        .store
        .claim(
            f.holder(3),
            ClaimRequest { takes_suspect: true, ..ClaimRequest::new(&["a".to_owned()], 9) },
        )
        .await
        .unwrap()[..]
    else {
        panic!("one")
    };
    assert_eq!((suspect.is_suspect(), suspect.attempt), (true, 1));
}

async fn strays_are_the_jobs_of_abandoned_tickets(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    let id = f.enqueue([job(), job(), job()]).await;
    for ticket in 0..3 {
        f.claim(ticket, 1).await;
    }
    assert_eq!(ids(&f.store.strays(f.page().await, f.node, 2, &[0]).await.unwrap()), [id[1]]);
    assert_eq!(f.store.strays(f.page().await, f.node, 3, &[]).await.unwrap().len(), 3);
}

async fn a_silent_node_is_ended_and_can_claim_no_more(database: TestDatabase) {
    let witness = Fixture::new(&database).await;
    let silent = Fixture {
        node: register(&witness.store, Duration::from_millis(1)).await,
        store: witness.store.clone(),
    };
    let (held, _healthy) = (silent.claimed_job().await, witness.claimed_job().await);
    let store = &witness.store;
    assert!(store.orphans(witness.page().await).await.unwrap().is_empty());

    let ended =
        eventually("expiry", async || store.expire_nodes(witness.node, &[]).await.unwrap().pop())
            .await;
    assert_eq!(ended, (silent.node, false));
    assert_eq!(
        store
            .orphans(witness.page().await)
            .await
            .unwrap()
            .iter()
            .map(|job| job.claim)
            .collect::<Vec<_>>(),
        [held.claim]
    );
    assert_eq!(store.heartbeat(silent.node, 0, LONG).await.unwrap(), Beat::Ended);
    silent.enqueue([job()]).await;
    assert!(silent.claim(2, 1).await.is_empty());

    let younger = register(store, LONG).await;
    assert_eq!(store.leader(LONG, false).await.unwrap(), Some(witness.node));
    store.end_node(witness.node, false).await.unwrap();
    assert_eq!(store.leader(LONG, false).await.unwrap(), Some(younger));
}

async fn silence_does_not_count_while_the_witness_was_cut_off_too(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    let other = register(&f.store, Duration::from_millis(1)).await;
    let change = async |text: &'static str, by: Duration| {
        f.store.fetch(Workload::General, sql::sql(text).bind(by)).await.unwrap()
    };
    change("UPDATE trax.node SET heartbeat_at = heartbeat_at - $1", LONG * 2).await;
    assert_eq!(f.store.expire_nodes(f.node, &[]).await.unwrap(), []);

    // The witness is back. Its gap is moved ahead so that the other's tiny timeout cannot pass meanwhile.
    assert_eq!(f.store.heartbeat(f.node, 0, LONG).await.unwrap(), Beat::Renewed(1));
    change("UPDATE trax.node SET resumed_at = resumed_at + $1", LONG).await;
    assert_eq!(f.store.expire_nodes(f.node, &[]).await.unwrap(), []);
    change("UPDATE trax.node SET resumed_at = resumed_at - $1", LONG * 2).await;
    let ongoing = Outage { ended: Instant::now() + LONG, length: Duration::ZERO };
    assert_eq!(f.store.expire_nodes(f.node, &[ongoing]).await.unwrap(), []);
    change("UPDATE trax.node SET started_at = now() + $1", LONG).await;
    assert_eq!(f.store.expire_nodes(f.node, &[]).await.unwrap(), []);
    change("UPDATE trax.node SET started_at = now() - $1", LONG).await;
    assert_eq!(f.store.expire_nodes(f.node, &[]).await.unwrap(), [(other, false)]);
}

async fn a_bulk_insert_of_many_statements_keeps_its_order(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    let jobs: Vec<_> = (0..10_001).map(|_| job()).collect();
    let id = f.enqueue(jobs.clone()).await;
    for index in [0, 4999, 5000, 10_000] {
        assert_eq!(f.store.execution(id[index]).await.unwrap().unwrap().job_id, jobs[index].id);
    }
}

async fn a_claim_that_reads_on_keeps_to_its_rank(database: TestDatabase) {
    let f = Fixture::new(&database).await;
    let id = f.enqueue([3, 5, 5, 5, 0].map(|priority| NewJob { priority, ..job() })).await;
    let after = Some(f.claim(1, 1).await[0].position());
    let following = f
        .store
        .claim(f.holder(2), ClaimRequest { after, ..ClaimRequest::new(&["a".to_owned()], 9) })
        .await
        .unwrap();
    assert_eq!(ids(&following), [id[2], id[3]]);
    assert_eq!(ids(&f.claim(3, 9).await), [id[0], id[4]]);
}
