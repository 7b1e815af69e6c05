//! Reads the outputs of a batch's completed jobs.

use serde::de::DeserializeOwned;

use crate::chain::codec;
use crate::error::{Error, StoreError};
use crate::model::ids::{BatchId, ExecutionId, Job, JobId};
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, sql};

const PAGE_ROWS: usize = 1000;
const PAGE_BYTES: i64 = 4 << 20;

/// What a completed job has left.
pub struct BatchOutput {
    /// The job, with the attempt that completed.
    pub job: Job,
    /// `None` if it was not saved.
    json: Option<String>,
    /// Why an output that should have been saved was not.
    omitted: Option<String>,
}

impl BatchOutput {
    /// The job's id and its output, or else why there is none.
    pub fn decode<Output: DeserializeOwned>(self) -> Result<(JobId, Output), Error> {
        let unavailable = |reason| Error::OutputUnavailable { job: self.job.id, reason };
        let unsaved = || "it was not saved; queue the batch with `save_outputs`".to_owned();
        let json = self.json.ok_or_else(|| unavailable(self.omitted.unwrap_or_else(unsaved)))?;
        let output = codec::decode(&json).map_err(|error| unavailable(error.to_string()))?;
        Ok((self.job.id, output))
    }
}

impl dyn Store {
    /// The page after this execution. It ends with the output that takes it past 4 MiB.
    pub async fn batch_outputs(
        &self,
        batch: BatchId,
        after: ExecutionId,
    ) -> Result<Vec<BatchOutput>, StoreError> {
        let statement = sql("
            SELECT id, external_id, output, output_omitted FROM (
                SELECT *, CAST(sum(size) OVER (ORDER BY id) AS bigint) - size AS bytes_before FROM (
                    SELECT id, external_id, output, output_omitted, coalesce(octet_length(output), 0) AS size
                    FROM trax.metadata WHERE batch_id >= $1 AND batch_id <= $1 AND (batch_id, id) > ($1, $2) AND state || '' = 'completed'
                    ORDER BY batch_id, id LIMIT $3) AS page) AS sized
            WHERE bytes_before < $4 ORDER BY id");
        let read = |row: &mut Row| {
            let job = Job::new(row.take("external_id")?, row.take("id")?);
            Ok(BatchOutput { job, json: row.take("output")?, omitted: row.take("output_omitted")? })
        };
        let statement = statement.bind(batch).bind(after).bind(PAGE_ROWS).bind(PAGE_BYTES);
        self.fetch_as(Workload::General, statement, read).await
    }
}
