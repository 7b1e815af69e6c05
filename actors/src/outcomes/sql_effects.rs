//! Records a completed run and writes what it tracked, in one transaction.

use std::cell::Cell;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::runtime::Handle;
use trax_engine::__internal::chain::Fault;
use trax_engine::__internal::effects::Staged;
use trax_engine::__internal::job::{Outcome, Recorded};
use trax_engine::__internal::store::sql::sql;
use trax_engine::__internal::store::{Session, Store, Workload};
use trax_engine::{FailureKind, StoreError};

use crate::runtime::persist::persist;
use crate::runtime::threads::discard;

const PROVIDER_TIMEOUT: Duration = Duration::from_secs(30);
/// If this many tries all hang or lose the connection, the provider is to blame and not the database.
const MAX_CALLS: usize = 3;

/// The outer error is the database's, and the inner one a provider's.
type Tried = Result<Result<Recorded, Fault>, StoreError>;

struct Commit<'a> {
    store: &'a Arc<dyn Store>,
    user: &'a Handle,
    staged: Arc<[Box<dyn Staged>]>,
    calls: Cell<usize>,
}

pub(super) async fn commit(
    store: &Arc<dyn Store>,
    user: &Handle,
    outcome: &Outcome,
    staged: Vec<Box<dyn Staged>>,
) -> Result<Recorded, Fault> {
    let commit = Commit { store, user, staged: staged.into(), calls: Cell::new(0) };
    let result = match persist(|| commit.try_once(outcome)).await {
        Err(rejection) => {
            let stripped = outcome.stripped(&rejection.to_string());
            persist(|| commit.try_once(&stripped)).await
        }
        result => result,
    };
    discard(user, commit.staged);
    result.unwrap_or_else(|rejection| Err(Fault::new(FailureKind::Effect, rejection)))
}

impl Commit<'_> {
    /// The outcome goes first. It proves that the job is still ours, and that no earlier try committed.
    async fn try_once(&self, outcome: &Outcome) -> Tried {
        let store = self.store;
        let mut tx = store.begin(Workload::Effects).await?;
        if store.finish_in(&mut tx, &[outcome]).await? {
            return Ok(self.write_and_commit(tx).await?.map(|()| Recorded::As(outcome.state)));
        }
        tx.rollback().await?;
        Ok(Ok(store.look_up(&[outcome]).await?.pop().unwrap_or(Recorded::Refused)))
    }

    async fn write_and_commit(&self, tx: Session) -> Result<Result<(), Fault>, StoreError> {
        if self.calls.replace(self.calls.get() + 1) >= MAX_CALLS {
            return Ok(Err(Fault::new(
                FailureKind::Effect,
                "the effect providers hung or lost their connection each time",
            )));
        }
        let writing = self.user.spawn(write(tx, Arc::clone(&self.staged)));
        let (tx, written) = match writing.await {
            Ok(Some(returned)) => returned,
            // The database may have stalled, so this is tried again.
            Ok(None) => {
                return Err(StoreError::unavailable(format_args!(
                    "effect providers took over {PROVIDER_TIMEOUT:?}"
                )));
            }
            Err(error) => return Ok(Err(Fault::new(FailureKind::Effect, error))),
        };
        if let Err(fault) = written {
            // If this fails too, the provider only met an outage, and no attempt is charged for that.
            tx.rollback().await?;
            return Ok(Err(fault));
        }
        match tx.commit().await {
            Err(error) if error.is_rejection() => Ok(Err(Fault::new(FailureKind::Effect, error))),
            committed => committed.map(Ok),
        }
    }
}

/// `None` after a timeout, when the connection may be mid-statement and is dropped.
async fn write(
    mut tx: Session,
    staged: Arc<[Box<dyn Staged>]>,
) -> Option<(Session, Result<(), Fault>)> {
    let providers = async {
        for items in staged.iter() {
            items
                .write(tx.lend())
                .await
                .map_err(|cause| Fault::caused(FailureKind::Effect, cause))?;
        }
        // After an error that a provider swallowed, PostgreSQL would answer COMMIT by rolling back.
        tx.fetch(sql("SELECT 1"))
            .await
            .map(drop)
            .map_err(|error| Fault::new(FailureKind::Effect, error))
    };
    let written =
        tokio::time::timeout(PROVIDER_TIMEOUT, AssertUnwindSafe(providers).catch_unwind())
            .await
            .ok()?;
    Some((tx, written.unwrap_or_else(|panic| Err(Fault::panic(&*panic)))))
}
