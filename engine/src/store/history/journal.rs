//! What a run says about itself on the way: log lines, the junction that it is in, and its progress.

use std::time::Instant;

use crate::effects::logs::LogLine;
use crate::error::StoreError;
use crate::model::claim::Claim;
use crate::model::progress::Progress;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Rows, sql};
use crate::store::queue::held::{FENCE, fenced};

/// What has changed about a run. A field that is `None` leaves the stored value as it is.
#[derive(Default)]
pub struct RunStatus {
    /// The name of the junction that the run has entered.
    pub junction: Option<String>,
    /// How long each junction so far took, as JSON.
    pub junction_times: Option<String>,
    /// What a junction last gave to `Context::report_progress`.
    pub progress: Option<Progress>,
}

impl dyn Store {
    /// Stores log lines of any runs in one statement, each dated by the database's clock.
    pub async fn append_logs(&self, lines: &[&LogLine]) -> Result<(), StoreError> {
        let now = Instant::now();
        let rows = Rows::of(lines)
            .column("execution", |line| line.execution)
            .column("ago", |line| now - line.at)
            .column("level", |line| line.level)
            .column("target", |line| line.target.as_str())
            .column("message", |line| line.message.as_str())
            .column("fields", |line| serde_json::to_string(&line.fields).ok());
        let statement = sql("
            INSERT INTO trax.log (metadata_id, logged_at, level, target, message, fields)
            SELECT execution, now() - ago, level, target, message, fields FROM {given} AS line");
        self.fetch(Workload::General, statement.given(rows)).await.map(drop)
    }

    /// Updates the status of runs. `statuses` may have at most one entry per execution. It skips a locked row, which is
    /// being finished or cancelled: waiting for it could deadlock with that write.
    pub async fn set_statuses(&self, statuses: &[(Claim, RunStatus)]) -> Result<(), StoreError> {
        let statement = sql(format!("
            UPDATE trax.work_queue AS q SET current_junction = coalesce(o.junction, current_junction),
                passages = coalesce(o.passed, passages), progress = coalesce(o.report, progress)
            FROM {{given}} AS o
            WHERE q.id = ANY(ARRAY(SELECT id FROM trax.work_queue WHERE id = ANY($1) FOR UPDATE SKIP LOCKED))
                AND {FENCE}"));
        let rows = fenced(statuses, |(claim, _)| *claim)
            .column("junction", |(_, status)| status.junction.as_deref())
            .column("passed", |(_, status)| status.junction_times.as_deref())
            .column("report", |(_, status)| serde_json::to_string(status.progress.as_ref()?).ok());
        let statement = statement.bind_all(statuses.iter().map(|(claim, _)| claim.row)).given(rows);
        self.fetch(Workload::Queue, statement).await.map(drop)
    }
}
