//! The connections of one process. Its workloads share them, and each gets one with its own settings.
//!
//! sqlx's pool pings every connection that comes back, without a time limit. That costs a round
//! trip per statement, and a connection that stalls just then holds its place for ever.

use std::collections::VecDeque;
use std::mem;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, Connection, PgConnection};
use tokio::sync::{Notify, Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::demand::Demand;
use super::dialer::{Dialer, Refusal};
use super::settings::{self, Route};
use super::shares::{Place, Shares};
use crate::store::driver::commands::{command, make_lendable};
use crate::store::driver::contract::Workload;

/// A connection that was used more recently than this is trusted without a ping.
const TRUSTED_FOR: Duration = Duration::from_millis(250);
const PING_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a caller waits for a connection to come back, before it opens one that the process could do without.
const GROWTH_PATIENCE: Duration = Duration::from_millis(100);
/// How long after the server has said that it is full, the process makes do with what it has.
const FULL_PAUSE: Duration = Duration::from_millis(500);
/// How long a caller waits at a full server. The client's own limit comes soon after, and would not name the cause.
const FULL_PATIENCE: Duration = Duration::from_secs(28);
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
/// What an idle process keeps: the heartbeat's connection and two others. The listener's makes four.
const KEPT: usize = 3;

pub(super) struct Pool {
    pub(super) dialer: Dialer,
    pub(super) route: Route,
    /// A `statement_timeout` in the caller's own options stands.
    pub(super) keeps_timeout: bool,
    shares: Shares,
    state: Mutex<State>,
    /// Callers who find no connection line up here, so that a newcomer cannot pass them.
    line: tokio::sync::Mutex<()>,
    returned: Notify,
    /// Opening takes far longer than most statements do, so a burst opens one at a time.
    opening: Semaphore,
    /// Each open connection holds a clone.
    census: Arc<()>,
}

struct State {
    /// The most recently used is at the back.
    idle: VecDeque<Pooled>,
    heartbeats: Option<Pooled>,
    /// The heartbeat has lost its connection and the server is full, so it gets the next one that is free.
    is_heartbeat_waiting: bool,
    full_at: Option<Instant>,
    demand: Demand,
}

struct Pooled {
    connection: PgConnection,
    /// The position of its host.
    host: usize,
    /// Whose settings it has.
    workload: Option<Workload>,
    is_lendable: bool,
    used_at: Instant,
    _counted: Arc<()>,
}

/// A connection that goes back to its pool only if it is ended cleanly, and is closed otherwise.
pub(super) struct Borrowed {
    pooled: Pooled,
    pub(super) pool: Arc<Pool>,
    _place: Place,
}

enum Next<'a> {
    Reuse(Pooled),
    Open(Option<SemaphorePermit<'a>>),
}

impl Pool {
    pub(super) fn new(
        dialer: Dialer,
        route: Route,
        cap: usize,
        first: (PgConnection, usize),
    ) -> Self {
        let sets_timeout = |host: &PgConnectOptions| {
            host.get_options().is_some_and(|given| given.contains("statement_timeout"))
        };
        let census = Arc::default();
        let state = State {
            idle: [Pooled::new(first, &census)].into(),
            heartbeats: None,
            is_heartbeat_waiting: false,
            full_at: None,
            demand: Demand::new(Instant::now()),
        };
        Self {
            keeps_timeout: dialer.hosts().iter().any(sets_timeout),
            dialer,
            route,
            shares: Shares::new(cap),
            state: Mutex::new(state),
            line: Default::default(),
            returned: Notify::new(),
            opening: Semaphore::new(1),
            census,
        }
    }

    pub(super) async fn borrow(self: &Arc<Self>, workload: Workload) -> Result<Borrowed, Refusal> {
        let _place = self.shares.take(workload).await.ok_or(sqlx::Error::PoolClosed)?;
        let workload = if workload == Workload::Lookup { Workload::Intake } else { workload };
        let mut pooled = self.obtain(workload).await?;
        if workload == Workload::Effects && !mem::replace(&mut pooled.is_lendable, true) {
            make_lendable(&mut pooled.connection).await?;
        }
        pooled.used_at = Instant::now();
        Ok(Borrowed { pooled, pool: Arc::clone(self), _place })
    }

    /// Closes the idle connections, because whatever has spoilt one has most likely spoilt them all.
    pub(super) fn forget_idle(&self) {
        self.state.lock().idle.clear();
    }

    pub(super) async fn close(&self) {
        self.shares.close();
        let idle: Vec<_> = {
            let State { idle, heartbeats, .. } = &mut *self.state.lock();
            idle.drain(..).chain(heartbeats.take()).collect()
        };
        futures_util::future::join_all(idle.into_iter().map(Pooled::close)).await;
    }

    async fn obtain(&self, workload: Workload) -> Result<Pooled, Refusal> {
        let asked = Instant::now();
        loop {
            match self.wait_for_next(workload, asked).await {
                Next::Reuse(mut pooled) => {
                    match timeout(PING_TIMEOUT, self.prepare(&mut pooled, workload)).await {
                        Ok(Ok(())) => return Ok(pooled),
                        Ok(Err(refusal)) => tracing::debug!(refusal.reason, "closing a connection"),
                        Err(_) => self.forget_idle(),
                    }
                }
                Next::Open(turn) => {
                    let opened = self.open(workload).await;
                    drop(turn);
                    self.returned.notify_waiters();
                    match opened {
                        Err(refusal) if refusal.is_full() && asked.elapsed() < FULL_PATIENCE => {
                            tracing::debug!(
                                refusal.reason,
                                "waiting for a connection of this process"
                            );
                            self.state.lock().full_at = Some(Instant::now());
                        }
                        settled => return settled,
                    }
                }
            }
        }
    }

    async fn wait_for_next(&self, workload: Workload, asked: Instant) -> Next<'_> {
        let is_heartbeat = workload == Workload::Heartbeat;
        let _first = if is_heartbeat { None } else { Some(self.line.lock().await) };
        loop {
            let mut returned = pin!(self.returned.notified());
            returned.as_mut().enable();
            let next = if is_heartbeat {
                self.next_for_heartbeat()
            } else {
                self.next_for(workload, asked)
            };
            match next {
                Some(next) => return next,
                // Either way it is time to look again.
                None => _ = timeout(GROWTH_PATIENCE, returned).await,
            }
        }
    }

    fn next_for(&self, workload: Workload, asked: Instant) -> Option<Next<'_>> {
        let mut state = self.state.lock();
        let is_own = |pooled: &Pooled| pooled.workload == Some(workload);
        let best = state.idle.iter().rposition(is_own).unwrap_or(0);
        if let Some(pooled) = state.idle.remove(best) {
            return Some(Next::Reuse(pooled));
        }
        let (turn, is_overdue) =
            (self.opening.try_acquire().ok(), asked.elapsed() >= GROWTH_PATIENCE);
        let is_needed = self.open_count() < KEPT || state.demand.is_busy(Instant::now());
        (!state.is_server_full() && (is_overdue || (is_needed && turn.is_some())))
            .then_some(Next::Open(turn))
    }

    fn next_for_heartbeat(&self) -> Option<Next<'_>> {
        let mut state = self.state.lock();
        let own = state.heartbeats.take().or_else(|| state.idle.pop_back());
        state.is_heartbeat_waiting = own.is_none() && state.is_server_full();
        own.map(Next::Reuse).or((!state.is_heartbeat_waiting).then_some(Next::Open(None)))
    }

    async fn open(&self, workload: Workload) -> Result<Pooled, Refusal> {
        let connect = |host| async {
            let mut connection = self.route.options(host).connect().await?;
            self.dialer.require_primary(&mut connection).await.map(|()| connection)
        };
        let mut pooled = Pooled::new(self.dialer.dial(connect).await?, &self.census);
        self.prepare(&mut pooled, workload).await.map(|()| pooled)
    }

    /// Gives a connection the workload's settings, and makes sure that it still works.
    async fn prepare(&self, pooled: &mut Pooled, workload: Workload) -> Result<(), Refusal> {
        if pooled.host != self.dialer.current() {
            return Err(Refusal::new("another host has become the primary"));
        }
        if pooled.workload.replace(workload) != Some(workload) && self.route == Route::Direct {
            // The resets also undo whatever an effect provider has set.
            let settings = settings::statements("SET", workload, self.keeps_timeout);
            command(&mut pooled.connection, &format!("RESET ALL; RESET ROLE{settings}")).await?;
        } else if pooled.used_at.elapsed() >= TRUSTED_FOR {
            pooled.connection.ping().await?;
        }
        Ok(())
    }

    fn take_back(&self, mut pooled: Pooled) {
        let (mut state, now) = (self.state.lock(), Instant::now());
        state.demand.note_use(mem::replace(&mut pooled.used_at, now), now);
        if self.shares.is_closed() {
            return;
        }
        if pooled.workload == Some(Workload::Heartbeat)
            || mem::take(&mut state.is_heartbeat_waiting)
        {
            state.heartbeats = Some(pooled);
        } else {
            state.idle.push_back(pooled);
        }
        self.returned.notify_waiters();
        let has_spare =
            self.open_count() > KEPT && state.idle.len() > 1 && !state.demand.is_busy(now);
        if has_spare
            || state.idle.front().is_some_and(|oldest| now - oldest.used_at >= IDLE_TIMEOUT)
        {
            drop(state.idle.pop_front().map(|spare| tokio::spawn(spare.close())));
        }
    }

    fn open_count(&self) -> usize {
        Arc::strong_count(&self.census) - 1
    }
}

impl State {
    fn is_server_full(&self) -> bool {
        self.full_at.is_some_and(|time| time.elapsed() < FULL_PAUSE)
    }
}

impl Pooled {
    fn new((connection, host): (PgConnection, usize), census: &Arc<()>) -> Self {
        let _counted = Arc::clone(census);
        Self {
            connection,
            host,
            workload: None,
            is_lendable: false,
            used_at: Instant::now(),
            _counted,
        }
    }

    /// Nothing is pending on an idle connection, so a failure to say goodbye loses nothing.
    fn close(self) -> impl Future<Output = ()> {
        let connection = self.connection;
        async { _ = timeout(PING_TIMEOUT, connection.close()).await }
    }
}

impl Borrowed {
    pub(super) fn connection(&mut self) -> &mut PgConnection {
        &mut self.pooled.connection
    }

    /// Call it only outside a transaction.
    pub(super) fn give_back(self) {
        self.pool.take_back(self.pooled);
    }
}
