//! The actor that keeps one remote runner supplied with jobs.

use std::iter;
use std::rc::Rc;
use std::sync::Arc;

use actix::prelude::*;
use futures_util::future::join_all;
use tokio::sync::{Mutex, OwnedSemaphorePermit, Semaphore};
use tokio::time::sleep;
use trax_engine::__internal::store::{Offer, Wakeup};
use trax_engine::HealthReason;
use trax_engine::StoreError;

use super::offers::{Offers, Picked};
use crate::node::polling::Poller;
use crate::runtime::health::ReportHealth;
use crate::runtime::rounds::{Rounds, contained};
use crate::runtime::shutdown::Shutdown;

pub(super) struct Forwarder {
    offers: Rc<Offers>,
    poller: Poller,
    shutdown: Shutdown,
    /// One permit for each submission that may be in flight. Submissions outlive a forwarder that dies.
    room: Arc<Semaphore>,
    /// Held during a round, so that one from before a restart ends before the next begins.
    turn: Rc<Mutex<()>>,
    rounds: Rounds<Forward>,
}

impl Forwarder {
    pub(super) fn new(name: &str, offers: Offers, poller: Poller, shutdown: Shutdown) -> Self {
        let room = Arc::new(Semaphore::new(offers.runner.options.max_parallel));
        Self {
            offers: Rc::new(offers),
            poller,
            shutdown,
            room,
            turn: Rc::default(),
            rounds: Rounds::new(name, Forward),
        }
    }

    fn round_ended(&mut self, result: Result<(), String>, ctx: &mut Context<Self>) {
        // A shutdown closes the store under a round that is still running.
        if self.shutdown.closed.is_cancelled() {
            return;
        }
        self.rounds.end(result, ctx);
        // Nothing announces that an offer has run out.
        self.rounds.request_in(self.offers.runner.options.delivery_timeout / 2, ctx);
    }
}

/// Starts as many submissions as there are jobs and room for.
async fn offer_jobs(
    offers: Rc<Offers>,
    room: Arc<Semaphore>,
    forwarder: Addr<Forwarder>,
) -> Result<(), StoreError> {
    let free = u32::try_from(room.available_permits()).unwrap_or(u32::MAX);
    let Some(mut permits) = room.try_acquire_many_owned(free).ok().filter(|_| free > 0) else {
        return Ok(());
    };
    let Picked { submissions, spent } = offers.pick(permits.num_permits()).await?;
    for (jobs, permit) in submissions.into_iter().zip(iter::from_fn(|| permits.split(1))) {
        actix::spawn(dispatch(Rc::clone(&offers), jobs, permit, forwarder.clone()));
    }
    if !spent.is_empty() {
        offers.give_up_on(&spent).await;
        forwarder.do_send(JobsToOffer);
    }
    Ok(())
}

/// Tells the forwarder when the submission has ended, and again when each job that it refused is due.
async fn dispatch(
    offers: Rc<Offers>,
    jobs: Vec<Offer>,
    permit: OwnedSemaphorePermit,
    forwarder: Addr<Forwarder>,
) {
    let retries = offers.dispatch(&jobs).await;
    drop(permit);
    forwarder.do_send(JobsToOffer);
    let remind = async |wait| {
        sleep(wait).await;
        forwarder.do_send(JobsToOffer);
    };
    join_all(retries.into_iter().map(remind)).await;
}

impl Actor for Forwarder {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.add_message_stream(self.poller.messages(Wakeup::Ready, JobsToOffer));
        self.rounds.request(ctx);
    }
}

impl Supervised for Forwarder {
    fn restarting(&mut self, _: &mut Context<Self>) {
        self.rounds.reset();
    }
}

/// Jobs have been admitted, a refused one is due again, or there is room for another submission.
#[derive(Clone, Copy)]
struct JobsToOffer;

impl Message for JobsToOffer {
    type Result = ();
}

impl Handler<JobsToOffer> for Forwarder {
    type Result = ();

    fn handle(&mut self, _: JobsToOffer, ctx: &mut Context<Self>) {
        self.rounds.request(ctx);
    }
}

/// It is time for a round of offers.
#[derive(Clone, Copy)]
struct Forward;

impl Message for Forward {
    type Result = ();
}

impl Handler<Forward> for Forwarder {
    type Result = ();

    /// A round is a task of its own. So if the forwarder dies meanwhile, the
    /// jobs that the round has picked are still sent, and do not wait out their delivery timeout.
    fn handle(&mut self, _: Forward, ctx: &mut Context<Self>) {
        if self.shutdown.closing.is_cancelled() || !self.rounds.begin() {
            return;
        }
        let (offers, room, forwarder) =
            (Rc::clone(&self.offers), Arc::clone(&self.room), ctx.address());
        let turn = Rc::clone(&self.turn);
        let round = actix::spawn(contained(async move {
            let _turn = turn.lock().await;
            offer_jobs(offers, room, forwarder).await
        }));
        ctx.spawn(round.into_actor(self).map(|result, forwarder, ctx| {
            forwarder.round_ended(result.unwrap_or_else(|error| Err(error.to_string())), ctx);
        }));
    }
}

impl Handler<ReportHealth> for Forwarder {
    type Result = Vec<HealthReason>;

    fn handle(&mut self, _: ReportHealth, _: &mut Context<Self>) -> Vec<HealthReason> {
        self.rounds.trouble().into_iter().collect()
    }
}
