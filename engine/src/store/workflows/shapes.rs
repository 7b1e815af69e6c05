//! Groups jobs by the steps that they have passed, so that one of each group can be checked against the code.

use crate::drive::records::Records;
use crate::error::StoreError;
use crate::model::ids::JobId;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, sql};
use crate::store::queue::held::IS_UNWINDING;

const BATCH: usize = 1000;

/// Which jobs to group.
#[derive(Clone, Copy, Debug)]
pub enum Among {
    /// All that have stored steps.
    All,
    /// Those that wait for code that fits them.
    Mismatched,
}

/// The jobs of one train that have passed the same steps.
#[derive(Clone, Debug)]
pub struct Shape {
    /// The train's name.
    pub train: String,
    hash: i64,
    /// One of the jobs.
    sample: JobId,
}

impl dyn Store {
    /// The next group in the order of an index. It jumps over the jobs of the last, however many those are.
    pub async fn next_shape(
        &self,
        among: Among,
        after: Option<&Shape>,
    ) -> Result<Option<Shape>, StoreError> {
        let text = match among {
            Among::All => {
                "SELECT job, train, shape FROM trax.workflow WHERE (train, shape) > ($1, $2) ORDER BY train, shape LIMIT 1"
            }
            Among::Mismatched => {
                "SELECT job, train, shape FROM trax.workflow WHERE awaits = 'code' AND (shape, train) > ($2, $1) ORDER BY shape, train LIMIT 1"
            }
        };
        let (train, hash) = after.map_or(("", i64::MIN), |shape| (&shape.train, shape.hash));
        let read = |row: &mut Row| {
            Ok(Shape {
                train: row.take("train")?,
                hash: row.take("shape")?,
                sample: row.take("job")?,
            })
        };
        Ok(self.fetch_as(Workload::Lookup, sql(text).bind(train).bind(hash), read).await?.pop())
    }

    /// The records of one job of the group, and whether that is being undone. `None` if it would start afresh.
    pub async fn sample_of(&self, shape: &Shape) -> Result<Option<(Records, bool)>, StoreError> {
        let phase = sql(format!(
            r#"
            SELECT {IS_UNWINDING} AS is_unwinding FROM (
                SELECT checkpoints FROM trax.work_queue WHERE external_id = $1
                UNION ALL SELECT checkpoints FROM trax.dead_letter WHERE external_id = $1 AND status = 'awaiting_intervention') AS job
            WHERE checkpoints = '"undone"' OR {IS_UNWINDING}"#
        ));
        match self
            .fetch_as(Workload::Lookup, phase.bind(shape.sample), |row| row.take("is_unwinding"))
            .await?
            .pop()
        {
            Some(false) => Ok(None),
            is_unwinding => Ok(Some((self.steps(shape.sample).await?, is_unwinding.is_some()))),
        }
    }

    /// How many jobs the group has.
    pub async fn count_shape(&self, shape: &Shape) -> Result<u64, StoreError> {
        let statement =
            sql("SELECT count(*) AS count FROM trax.workflow WHERE train = $1 AND shape = $2");
        self.count(statement.bind(shape.train.as_str()).bind(shape.hash)).await
    }

    /// Sets the timers of a batch of the group's jobs that wait for code. True if there may be more.
    pub async fn release_shape(&self, shape: &Shape) -> Result<bool, StoreError> {
        let statement = sql("
            UPDATE trax.workflow SET awaits = 'time', name = '', wake_at = now() WHERE job = ANY(ARRAY(
                SELECT job FROM trax.workflow WHERE awaits = 'code' AND shape = $2 AND train || '' = $1 LIMIT $3 FOR UPDATE SKIP LOCKED))
            RETURNING job");
        let statement = statement.bind(shape.train.as_str()).bind(shape.hash).bind(BATCH);
        Ok(self.fetch(Workload::Queue, statement).await?.len() == BATCH)
    }
}
