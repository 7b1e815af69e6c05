//! Fires schedules, and takes over every run that nobody else will report.
//!
//! Its work is a set of duties. Each runs in rounds of its own, so one that fails or hangs delays no other.

pub(crate) mod duties;
mod duty;
mod election;
mod firing;
mod patrol;
mod recovery;
mod retention;
mod upkeep;
mod vacuum;

use std::collections::BTreeMap;
use std::mem;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use actix::prelude::*;
use tokio_util::sync::CancellationToken;
use trax_engine::__internal::schedule::Blueprint;
use trax_engine::__internal::store::Wakeup;
use trax_engine::HealthReason;

use self::duties::DutyParts;
use self::duty::{Duty, DutyId, Leadership};
use self::election::{Elected, NodesLost};
use self::recovery::take_over;
use crate::node::polling::Poller;
use crate::outcomes::guard::RunLost;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::runtime::health::ReportHealth;
use crate::runtime::rounds::{Rounds, contained};

const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// Every process has one, so that recovery never waits for a particular role.
pub(crate) struct ManifestManager {
    recorder: Arc<OutcomeRecorder>,
    poller: Poller,
    closed: CancellationToken,
    leadership: Leadership,
    duties: BTreeMap<DutyId, Assigned>,
}

/// A duty, with its next time and its last result.
struct Assigned {
    duty: Rc<dyn Duty>,
    rounds: Rounds<StartRound>,
}

impl ManifestManager {
    pub(crate) fn new(
        parts: &DutyParts<'_>,
        blueprint: Arc<Blueprint>,
        poller: Poller,
        address: &Addr<Self>,
    ) -> Self {
        let mut duties = parts.of_every_process();
        if !parts.built.is_runner {
            duties.extend(
                parts.of_a_candidate(address.clone().recipient(), address.clone().recipient()),
            );
        }
        if parts.built.has_scheduler && !parts.built.is_runner {
            duties.extend(parts.of_a_scheduler(blueprint));
        }
        let assign = |(id, duty): (DutyId, _)| {
            (id, Assigned { duty, rounds: Rounds::new(id.name(), StartRound(id)) })
        };
        Self {
            recorder: Arc::clone(parts.recorder),
            poller,
            closed: parts.shutdown.closed.clone(),
            leadership: Leadership::default(),
            duties: duties.into_iter().map(assign).collect(),
        }
    }

    /// Does nothing if this process has no such duty.
    fn request(&mut self, id: DutyId, ctx: &mut Context<Self>) {
        if let Some(assigned) = self.duties.get_mut(&id) {
            assigned.rounds.request(ctx);
        }
    }

    fn round_ended(&mut self, id: DutyId, result: Result<(), String>, ctx: &mut Context<Self>) {
        let Some(Assigned { duty, rounds }) = self.duties.get_mut(&id) else { return };
        // A shutdown closes the store under the rounds that are still running.
        if self.closed.is_cancelled() {
            return;
        }
        let has_failed = rounds.end(result, ctx).is_none();
        if let Some(pause) = duty.pause().into_iter().chain(has_failed.then_some(RETRY_PAUSE)).min()
        {
            rounds.request_in(pause, ctx);
        }
        if has_failed && id == DutyId::Election {
            // It may have ended nodes without hearing of that.
            self.request(DutyId::Orphans, ctx);
        }
    }
}

impl Actor for ManifestManager {
    type Context = Context<Self>;

    fn started(&mut self, ctx: &mut Context<Self>) {
        ctx.add_message_stream(self.poller.messages(Wakeup::Settings, SettingsChanged));
        if self.duties.contains_key(&DutyId::Firing) {
            ctx.add_message_stream(self.poller.messages(Wakeup::Schedule, ScheduleChanged));
        }
        self.duties.values_mut().for_each(|assigned| assigned.rounds.request(ctx));
    }
}

impl Supervised for ManifestManager {
    fn restarting(&mut self, _: &mut Context<Self>) {
        self.leadership = Leadership::default();
        self.duties.values_mut().for_each(|assigned| assigned.rounds.reset());
    }
}

/// It is time for a round of this duty.
#[derive(Clone, Copy)]
struct StartRound(DutyId);

impl Message for StartRound {
    type Result = ();
}

impl Handler<StartRound> for ManifestManager {
    type Result = ();

    fn handle(&mut self, StartRound(id): StartRound, ctx: &mut Context<Self>) {
        let Some(Assigned { duty, rounds }) = self.duties.get_mut(&id) else { return };
        if self.closed.is_cancelled() || !rounds.begin() {
            return;
        }
        let (duty, leadership) = (Rc::clone(duty), self.leadership);
        let round = contained(async move { duty.round(leadership).await });
        ctx.spawn(
            round
                .into_actor(self)
                .map(move |result, manager, ctx| manager.round_ended(id, result, ctx)),
        );
    }
}

/// A manifest may be due sooner than was known.
#[derive(Clone, Copy)]
struct ScheduleChanged;

impl Message for ScheduleChanged {
    type Result = ();
}

impl Handler<ScheduleChanged> for ManifestManager {
    type Result = ();

    fn handle(&mut self, _: ScheduleChanged, ctx: &mut Context<Self>) {
        self.request(DutyId::Firing, ctx);
    }
}

/// An operator may have changed the cluster's settings.
#[derive(Clone, Copy)]
struct SettingsChanged;

impl Message for SettingsChanged {
    type Result = ();
}

impl Handler<SettingsChanged> for ManifestManager {
    type Result = ();

    fn handle(&mut self, _: SettingsChanged, ctx: &mut Context<Self>) {
        self.request(DutyId::Settings, ctx);
    }
}

impl Handler<Elected> for ManifestManager {
    type Result = ();

    /// A new leader cannot know what the last one left undone, so it does a leader's work at once.
    fn handle(&mut self, Elected(now): Elected, ctx: &mut Context<Self>) {
        let before = mem::replace(&mut self.leadership, now);
        if now.cluster && !before.cluster {
            for id in [DutyId::Orphans, DutyId::Patrol, DutyId::Limits, DutyId::Leftovers] {
                self.request(id, ctx);
            }
        }
        if now.schedulers && !before.schedulers {
            for id in [DutyId::Firing, DutyId::Retirement, DutyId::Retention] {
                self.request(id, ctx);
            }
        }
    }
}

impl Handler<NodesLost> for ManifestManager {
    type Result = ();

    fn handle(&mut self, _: NodesLost, ctx: &mut Context<Self>) {
        self.request(DutyId::Orphans, ctx);
    }
}

impl Handler<RunLost> for ManifestManager {
    type Result = ();

    /// The takeover is a task of its own, so that it goes on if the manager dies too.
    fn handle(&mut self, lost: RunLost, _: &mut Context<Self>) {
        actix::spawn(take_over(Arc::clone(&self.recorder), lost));
    }
}

impl Handler<ReportHealth> for ManifestManager {
    type Result = Vec<HealthReason>;

    fn handle(&mut self, _: ReportHealth, _: &mut Context<Self>) -> Vec<HealthReason> {
        self.duties.values().filter_map(|assigned| assigned.rounds.trouble()).collect()
    }
}
