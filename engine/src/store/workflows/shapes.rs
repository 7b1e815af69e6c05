//! Groups jobs by the steps that they have passed, so that one of each group can be checked against the code.

use crate::drive::records::{Kind, Record, Records, signal_sample};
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

/// What one job would give its train's code to read.
pub struct Sample {
    /// `None` for a child that has ended.
    pub input: Option<String>,
    /// Its steps, and some [`Kind::Sample`]s.
    pub records: Records,
    /// Whether it is being undone.
    pub is_unwinding: bool,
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

    /// One job of the group. `None` if it would start afresh.
    pub async fn sample_of(&self, shape: &Shape) -> Result<Option<Sample>, StoreError> {
        let job = sql(format!(
            r#"
            SELECT input, {IS_UNWINDING} AS is_unwinding, coalesce(checkpoints, '') = '"undone"' AS is_undone FROM (
                SELECT input, checkpoints FROM trax.work_queue WHERE external_id = $1
                UNION ALL SELECT input, checkpoints FROM trax.dead_letter WHERE external_id = $1 AND status = 'awaiting_intervention') AS job"#
        ));
        let read = |row: &mut Row| {
            Ok((row.take("input")?, row.take("is_unwinding")?, row.take("is_undone")?))
        };
        let found = self.fetch_as(Workload::Lookup, job.bind(shape.sample), read).await?.pop();
        let (input, is_unwinding, false) = found.unwrap_or_default() else { return Ok(None) };
        Ok(Some(Sample {
            input,
            is_unwinding,
            records: self.steps_and_samples(shape.sample).await?,
        }))
    }

    /// Adds one child's output for each fan-out, and the oldest accepted signal of each name.
    async fn steps_and_samples(&self, job: JobId) -> Result<Records, StoreError> {
        let samples = sql("
            SELECT name, false AS is_signal,
                (SELECT result FROM trax.child WHERE fan_out = f.id AND state = 'completed' ORDER BY position LIMIT 1) AS json
            FROM trax.fan_out AS f WHERE job = $1
            UNION ALL SELECT name, true, payload FROM trax.mailbox
            WHERE id = ANY(ARRAY(SELECT min(id + 0) FROM trax.mailbox WHERE job = $1 AND is_checked GROUP BY name))");
        let mut records = self.steps(job).await?;
        for mut row in self.fetch(Workload::Lookup, samples.bind(job)).await? {
            let name: String = row.take("name")?;
            let name = if row.take("is_signal")? { signal_sample(&name) } else { name };
            if let Some(json) = row.take::<Option<String>>("json")? {
                records.insert(Record::new(Kind::Sample, name).with(json));
            }
        }
        Ok(records)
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
