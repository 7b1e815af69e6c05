//! This process's right to hold jobs, and the tickets under which it holds them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::watch;
use trax_engine::__internal::job::Holder;
use trax_engine::{NodeId, StoreError};

/// How long a caller waits for a lapsed lease, which is renewed within a second of the database's return.
const RENEWAL_PATIENCE: Duration = Duration::from_secs(5);
/// A statement that was given up on may still reach the database, so one search for strays is not enough.
const DOUBT_LASTS: Duration = Duration::from_secs(65);

pub(crate) struct Lease {
    term: watch::Sender<Term>,
    tickets: Arc<Mutex<Tickets>>,
    rewinds: AtomicU32,
}

#[derive(Clone, Copy)]
struct Term {
    node: NodeId,
    /// Counted from before the heartbeat was sent, so the database never thinks that it ends sooner.
    until: Instant,
}

#[derive(Default)]
struct Tickets {
    next: i64,
    in_use: BTreeSet<i64>,
    doubted_at: Option<Instant>,
}

/// Covers the jobs of one claim, from before it is sent until the last of them is settled.
///
/// Whatever the database shows under a dropped ticket has no run behind it, and is recovered. So
/// no lost reply and no panic can strand a job on a live node.
pub(crate) struct Ticket {
    pub(crate) holder: Holder,
    is_answered: bool,
    tickets: Arc<Mutex<Tickets>>,
}

impl Lease {
    pub(crate) fn new(node: NodeId, until: Instant) -> Self {
        Self {
            term: watch::Sender::new(Term { node, until }),
            tickets: Arc::default(),
            rewinds: AtomicU32::new(0),
        }
    }

    pub(crate) fn node(&self) -> NodeId {
        self.term.borrow().node
    }

    /// Whether the lease still runs, so that no other process can have been given this node's jobs.
    pub(crate) fn is_current(&self) -> bool {
        self.term.borrow().until > Instant::now()
    }

    pub(crate) fn ends(&self) -> Instant {
        self.term.borrow().until
    }

    /// Waits a little for a lapsed lease to be renewed.
    pub(crate) async fn current(&self) -> Result<(), StoreError> {
        if self.is_current() {
            return Ok(());
        }
        let mut term = self.term.subscribe();
        let renewed = tokio::time::timeout(
            RENEWAL_PATIENCE,
            term.wait_for(|term| term.until > Instant::now()),
        )
        .await;
        renewed
            .map(drop)
            .map_err(|_| StoreError::unavailable("this process cannot renew its lease"))
    }

    pub(crate) fn renew(&self, node: NodeId, until: Instant) {
        self.term.send_replace(Term { node, until });
    }

    pub(crate) fn note_rewind(&self) {
        self.rewinds.fetch_add(1, Ordering::Relaxed);
    }

    /// How often the database has gone back in time under this process.
    pub(crate) fn rewinds(&self) -> u32 {
        self.rewinds.load(Ordering::Relaxed)
    }

    /// Runs a statement that takes jobs under a new ticket. Keep the ticket until they are all settled.
    ///
    /// If the statement fails or is dropped, it may still have taken some, so that raises a doubt.
    pub(crate) async fn claim<T, E, F>(
        &self,
        statement: impl FnOnce(Holder) -> F,
    ) -> Result<(T, Arc<Ticket>), E>
    where
        F: Future<Output = Result<T, E>>,
    {
        let mut ticket = self.ticket();
        let taken = statement(ticket.holder).await?;
        ticket.is_answered = true;
        Ok((taken, Arc::new(ticket)))
    }

    /// A ticket for a statement that must name a holder, and can take no job.
    pub(crate) fn idle_ticket(&self) -> Ticket {
        let mut ticket = self.ticket();
        ticket.is_answered = true;
        ticket
    }

    /// Notes that the database may show a job of this node that nothing here holds. The manifest
    /// manager then looks for such strays.
    pub(crate) fn doubt(&self) {
        self.tickets.lock().doubted_at = Some(Instant::now());
    }

    pub(crate) fn is_in_doubt(&self) -> bool {
        self.tickets.lock().doubted_at.is_some_and(|time| time.elapsed() < DOUBT_LASTS)
    }

    /// The next ticket, and the earlier ones that are still in use.
    pub(crate) fn tickets(&self) -> (i64, Vec<i64>) {
        let tickets = self.tickets.lock();
        (tickets.next, tickets.in_use.iter().copied().collect())
    }

    fn ticket(&self) -> Ticket {
        let mut tickets = self.tickets.lock();
        let ticket = tickets.next;
        tickets.next += 1;
        tickets.in_use.insert(ticket);
        let holder = Holder { node: self.node(), ticket };
        Ticket { holder, is_answered: false, tickets: Arc::clone(&self.tickets) }
    }
}

impl Drop for Ticket {
    fn drop(&mut self) {
        let mut tickets = self.tickets.lock();
        tickets.in_use.remove(&self.holder.ticket);
        if !self.is_answered {
            tickets.doubted_at = Some(Instant::now());
        }
    }
}
