//! Applies a train's new limits, or its pause, to the jobs that it already has. Each round of admission
//! does a batch of that, so a long backlog holds up no other train.
//!
//! First the train's admitted jobs are gated again, or are counted if they have started. Until that is done,
//! none is admitted. Then each key with parked jobs is woken.

use std::collections::HashSet;
use std::time::Duration;

use super::parking::{next_keys, wake_later};
use super::placement::{BATCH, IS_READY};
use super::regating::{gate_again, gating, gating_first};
use crate::error::StoreError;
use crate::store::driver::session::Session;
use crate::store::driver::sql::sql;
use crate::store::driver::value::Row;

const GATING_BATCH: usize = 2 * BATCH;
/// Half of what a round wakes, so that these never delay other wakes for long.
const KEY_BATCH: usize = BATCH / 2;
/// How long to wait for locked jobs, which may be in the middle of a claim. After that the lock is a caller's.
const LOCK_PATIENCE: Duration = Duration::from_secs(2);
const LOCKED_PAUSE: Duration = Duration::from_millis(10);

/// Opens a review, or starts one over, and gates the first batch.
pub(super) async fn open(tx: &mut Session, train: &str) -> Result<(), StoreError> {
    let open = sql(
        "
        INSERT INTO trax.train_review (train, started_at) VALUES ($1, now())
        ON CONFLICT (train) DO UPDATE SET started_at = now(), is_counted = false, after_key = NULL",
    );
    tx.execute(open.bind(train)).await?;
    // Dispatchers of the first release know no reviews, and rely on the count being right at once.
    if gate_admitted(tx, train).await? {
        count_started(tx, train).await?;
    }
    Ok(())
}

/// What is left to do after a round's share.
#[derive(Default)]
pub(super) struct Reviews {
    /// The trains whose counts are not yet right.
    pub(super) uncounted: HashSet<String>,
    /// How soon there is more to do.
    pub(super) pause: Option<Duration>,
}

struct Review {
    train: String,
    age: Duration,
    is_counted: bool,
    is_gated: bool,
    after_key: Option<String>,
}

pub(super) async fn advance(tx: &mut Session) -> Result<Reviews, StoreError> {
    let open = sql("
        SELECT train, now() - started_at AS age, is_counted, after_key,
            (SELECT name FROM trax.train_gate WHERE name = r.train) IS NOT NULL AS is_gated
        FROM trax.train_review AS r");
    let read = |row: &mut Row| {
        Ok(Review {
            train: row.take("train")?,
            age: row.take("age")?,
            is_counted: row.take("is_counted")?,
            is_gated: row.take("is_gated")?,
            after_key: row.take("after_key")?,
        })
    };
    let mut left = Reviews::default();
    for review in tx.fetch_as(open, read).await? {
        let pause = match review.count(tx).await? {
            None => review.wake_keys(tx).await?,
            Some(pause) => {
                left.uncounted.insert(review.train);
                Some(pause)
            }
        };
        left.pause = left.pause.into_iter().chain(pause).min();
    }
    Ok(left)
}

impl Review {
    /// Says how soon to go on, or `None` once the count is right.
    async fn count(&self, tx: &mut Session) -> Result<Option<Duration>, StoreError> {
        if self.is_counted || !self.is_gated {
            return Ok(None);
        }
        if !gate_admitted(tx, &self.train).await? {
            return Ok(Some(Duration::ZERO));
        }
        count_started(tx, &self.train).await?;
        let uncounted = sql(format!(
            "SELECT id FROM ({}) AS admitted WHERE NOT is_limited LIMIT 1",
            admitted()
        ));
        let is_uncertain = self.age < LOCK_PATIENCE
            && !tx.fetch(uncounted.bind(self.train.as_str())).await?.is_empty();
        Ok(is_uncertain.then_some(LOCKED_PAUSE))
    }

    /// Says how soon to go on, or `None` if the review is over.
    async fn wake_keys(&self, tx: &mut Session) -> Result<Option<Duration>, StoreError> {
        let keys = next_keys(tx, &self.train, self.after_key.as_deref(), KEY_BATCH).await?;
        let last = keys.get(KEY_BATCH - 1).map(|(_, key)| key.clone());
        wake_later(tx, keys.into_iter().map(|key| (key, Duration::ZERO)).collect()).await?;
        let statement = match &last {
            Some(key) => sql(
                "UPDATE trax.train_review SET is_counted = true, after_key = $2 WHERE train = $1",
            )
            .bind(self.train.as_str())
            .bind(key.as_str()),
            None => sql("DELETE FROM trax.train_review WHERE train = $1").bind(self.train.as_str()),
        };
        tx.execute(statement).await?;
        Ok(last.map(|_| Duration::ZERO))
    }
}

/// The admitted jobs of train `$1`.
fn admitted() -> String {
    let columns = "SELECT id, node_id, is_limited FROM trax.work_queue";
    format!(
        "{columns} WHERE {IS_READY} AND is_exempt IN (false, true) AND train = $1
        UNION ALL {columns} WHERE state = 'suspect' AND train = $1"
    )
}

/// Gates a batch of the train's admitted jobs that have not started, and says whether those were the last.
async fn gate_admitted(tx: &mut Session, train: &str) -> Result<bool, StoreError> {
    let ready = gating_first(
        &format!("{IS_READY} AND is_exempt IN (false, true) AND train = $1"),
        "LIMIT $2",
    );
    gate_again(tx, gating("state = 'suspect' AND train = $1").bind(train)).await?;
    Ok(gate_again(tx, ready.bind(train).bind(GATING_BATCH)).await? < GATING_BATCH)
}

async fn count_started(tx: &mut Session, train: &str) -> Result<(), StoreError> {
    let count = sql(format!(
        "UPDATE trax.work_queue SET is_limited = true WHERE id = ANY(ARRAY(
            SELECT id FROM trax.work_queue
            WHERE id = ANY(ARRAY(SELECT id FROM ({}) AS admitted WHERE NOT is_limited))
                AND state || '' IN ('ready', 'suspect') AND node_id IS NOT NULL FOR UPDATE SKIP LOCKED))",
        admitted()
    ));
    tx.execute(count.bind(train)).await
}
