//! Which duties a process has, by its roles, and what each is given.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix::Recipient;
use trax_engine::__internal::schedule::Blueprint;
use trax_engine::__internal::store::Store;

use super::duty::{Duty, DutyId};
use super::election::{Elected, Election, NodesLost};
use super::firing::Firing;
use super::patrol::Patrol;
use super::recovery::{Orphans, Strays};
use super::retention::{Leftovers, Retention};
use super::upkeep::{FollowLimits, FollowSettings, Restoration, Retirement};
use super::vacuum::Vacuum;
use crate::node::current_settings::CurrentSettings;
use crate::node::lease::Lease;
use crate::node::settings::Settings;
use crate::node::wakeups::Wakeups;
use crate::outcomes::recorder::OutcomeRecorder;
use crate::runtime::shutdown::Shutdown;

pub(super) type DutyList = Vec<(DutyId, Rc<dyn Duty>)>;

/// All that the duties need between them.
pub(crate) struct DutyParts<'a> {
    pub(crate) store: &'a Arc<dyn Store>,
    pub(crate) lease: &'a Arc<Lease>,
    pub(crate) wakeups: &'a Arc<Wakeups>,
    pub(crate) recorder: &'a Arc<OutcomeRecorder>,
    pub(crate) shutdown: &'a Shutdown,
    pub(crate) built: &'a Settings,
    pub(crate) current: &'a Arc<CurrentSettings>,
}

impl DutyParts<'_> {
    pub(super) fn of_every_process(&self) -> DutyList {
        let strays = Strays {
            store: self.store(),
            lease: Arc::clone(self.lease),
            recorder: Arc::clone(self.recorder),
            interval: self.built.workers.heartbeat_interval().min(Duration::from_secs(30)),
            searched: Cell::new(Instant::now()),
            walk: Cell::default(),
        };
        let settings = FollowSettings { store: self.store(), settings: Arc::clone(self.current) };
        vec![(DutyId::Strays, Rc::new(strays)), (DutyId::Settings, Rc::new(settings))]
    }

    /// For a process that may lead. A runner may not, because it may be frozen.
    pub(super) fn of_a_candidate(
        &self,
        elected: Recipient<Elected>,
        lost: Recipient<NodesLost>,
    ) -> DutyList {
        let election = Election {
            store: self.store(),
            lease: Arc::clone(self.lease),
            visibility_timeout: self.built.workers.visibility_timeout,
            heartbeat_interval: self.built.workers.heartbeat_interval(),
            interval: self.interval(2),
            has_scheduler: self.built.has_scheduler,
            elected,
            lost,
            answered: Cell::new(Instant::now()),
            outages: RefCell::default(),
        };
        let orphans = Orphans {
            store: self.store(),
            recorder: Arc::clone(self.recorder),
            retry_pause: self.interval(2),
            is_search_owed: Cell::default(),
        };
        let patrol =
            Patrol::new(Arc::clone(self.recorder), self.built.workers.heartbeat_interval());
        let limits = FollowLimits {
            store: self.store(),
            wakeups: Arc::clone(self.wakeups),
            interval: self.interval(1),
            followed: RefCell::default(),
        };
        vec![
            (DutyId::Election, Rc::new(election)),
            (DutyId::Orphans, Rc::new(orphans)),
            (DutyId::Patrol, Rc::new(patrol)),
            (DutyId::Limits, Rc::new(limits)),
            (DutyId::Leftovers, Rc::new(Leftovers { store: self.store() })),
            (DutyId::QueueVacuum, Rc::new(Vacuum::of_the_queue(self.store()))),
            (DutyId::Vacuum, Rc::new(Vacuum::of_the_rest(self.store()))),
        ]
    }

    pub(super) fn of_a_scheduler(&self, blueprint: Arc<Blueprint>) -> DutyList {
        let firing = Firing {
            store: self.store(),
            wakeups: Arc::clone(self.wakeups),
            shutdown: self.shutdown.clone(),
            next_round: Cell::default(),
        };
        let retirement = Retirement {
            store: self.store(),
            lease: Arc::clone(self.lease),
            wakeups: Arc::clone(self.wakeups),
            closing: self.shutdown.closing.clone(),
            visibility_timeout: self.built.workers.visibility_timeout,
            interval: self.interval(1),
            reconciled: RefCell::default(),
        };
        let restoration = Restoration {
            store: self.store(),
            lease: Arc::clone(self.lease),
            wakeups: Arc::clone(self.wakeups),
            closing: self.shutdown.closing.clone(),
            blueprint,
            max_active_jobs: self.built.max_active_jobs,
            interval: self.interval(1),
            handled: Cell::default(),
            rewinds: Cell::default(),
        };
        let retention = Retention {
            store: self.store(),
            options: self.built.retention.clone(),
            progress: RefCell::default(),
        };
        vec![
            (DutyId::Firing, Rc::new(firing)),
            (DutyId::Retirement, Rc::new(retirement)),
            (DutyId::Restoration, Rc::new(restoration)),
            (DutyId::Retention, Rc::new(retention)),
        ]
    }

    /// The time of so many heartbeats, and at most a second.
    fn interval(&self, heartbeats: u32) -> Duration {
        (self.built.workers.heartbeat_interval() * heartbeats).min(Duration::from_secs(1))
    }

    fn store(&self) -> Arc<dyn Store> {
        Arc::clone(self.store)
    }
}
