//! Sums of the executions that are still kept.

use chrono::{DateTime, Utc};

use crate::error::StoreError;
use crate::records::execution::{ExecutionFilter, TrainState};
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, sql};

/// The executions in one state.
#[derive(Clone, Copy, Debug)]
pub struct StateTotal {
    /// Their state.
    pub state: TrainState,
    /// How many there are.
    pub count: u64,
    /// When the last of them started.
    pub last_start: Option<DateTime<Utc>>,
    /// When the last of them ended.
    pub last_end: Option<DateTime<Utc>>,
}

impl dyn Store {
    /// The totals of the states that have any matching execution. It reads every one of them.
    pub async fn state_totals(
        &self,
        filter: &ExecutionFilter,
    ) -> Result<Vec<StateTotal>, StoreError> {
        let statement = sql("
            SELECT state, count(*) AS count, max(started_at) AS last_start, max(finished_at) AS last_end
            FROM trax.execution WHERE {filter} GROUP BY state");
        let read = |row: &mut Row| {
            Ok(StateTotal {
                state: row.take_variant("state")?,
                count: row.take("count")?,
                last_start: row.take("last_start")?,
                last_end: row.take("last_end")?,
            })
        };
        self.fetch_as(Workload::General, self.filtered(statement, filter).await?, read).await
    }
}
