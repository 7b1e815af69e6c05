//! The queries that only the dashboard makes.

use std::collections::{BTreeMap, HashMap};

use chrono::{DateTime, Utc};
use serde_json::value::RawValue;

use crate::error::StoreError;
use crate::model::ids::{ExecutionId, GroupId, ManifestId};
use crate::model::progress::JunctionTime;
use crate::records::execution::TrainState;
use crate::store::driver::contract::{Store, Workload};
use crate::store::driver::sql::{Row, Rows, sql};

/// How far an attempt got.
#[derive(Debug, Default)]
pub struct AttemptDetail {
    /// Empty unless junction progress was on.
    pub junction_times: Vec<JunctionTime>,
    /// The values that an unfinished job has stored in its own row, by junction.
    pub checkpoints: BTreeMap<String, Box<RawValue>>,
}

/// How a manifest's jobs are doing.
#[derive(Clone, Copy, Debug)]
pub struct Activity {
    /// In progress if any job of the manifest is claimed, or else pending. `None` if it has no unfinished job.
    pub unfinished: Option<TrainState>,
    /// The manifest's latest finished attempt: its id, its state and when it ended.
    pub last: Option<(ExecutionId, TrainState, DateTime<Utc>)>,
    /// Whether an open dead letter keeps the manifest from firing.
    pub has_dead_letter: bool,
}

impl dyn Store {
    /// Reads an attempt from the queue or the history. An unknown id gives an empty result.
    pub async fn attempt_detail(&self, id: ExecutionId) -> Result<AttemptDetail, StoreError> {
        let statement = sql("
            SELECT passages, checkpoints FROM trax.work_queue WHERE id = $1
            UNION ALL SELECT passages, checkpoints FROM trax.work_queue WHERE moved_from = $1
            UNION ALL SELECT passages, NULL FROM trax.metadata WHERE id = $1");
        let read = |row: &mut Row| {
            Ok(AttemptDetail {
                junction_times: row.take_json("passages")?.unwrap_or_default(),
                checkpoints: row.take_json("checkpoints")?.unwrap_or_default(),
            })
        };
        Ok(self
            .fetch_as(Workload::Queue, statement.bind(id), read)
            .await?
            .pop()
            .unwrap_or_default())
    }

    /// The activity of each of these manifests, read in one statement.
    pub async fn activities(
        &self,
        manifests: &[ManifestId],
    ) -> Result<HashMap<ManifestId, Activity>, StoreError> {
        let statement = sql("
            SELECT o.manifest, m.id, m.state, m.finished_at,
                (SELECT node_id IS NOT NULL FROM trax.work_queue WHERE manifest_id = o.manifest ORDER BY node_id IS NULL LIMIT 1) AS is_running,
                (SELECT id FROM trax.dead_letter WHERE manifest_id = o.manifest AND status = 'awaiting_intervention' LIMIT 1) AS dead
            FROM {given} AS o LEFT JOIN trax.metadata AS m
                ON m.id = (SELECT id FROM trax.metadata WHERE manifest_id >= o.manifest AND manifest_id <= o.manifest
                    ORDER BY manifest_id DESC, id DESC LIMIT 1)");
        let read = |row: &mut Row| {
            let last = row.take::<Option<_>>("id")?.map(|id| {
                Ok::<_, StoreError>((id, row.take_variant("state")?, row.take("finished_at")?))
            });
            let unfinished = row.take::<Option<bool>>("is_running")?.map(|is_running| {
                if is_running { TrainState::InProgress } else { TrainState::Pending }
            });
            let activity = Activity {
                unfinished,
                last: last.transpose()?,
                has_dead_letter: row.take::<Option<i64>>("dead")?.is_some(),
            };
            Ok((row.take("manifest")?, activity))
        };
        let statement = statement.given(Rows::of(manifests).column("manifest", |id| *id));
        Ok(self.fetch_as(Workload::Schedule, statement, read).await?.into_iter().collect())
    }

    /// The `known` manifests, then those linked to them by any chain of dependencies, nearest first: `limit` at most.
    pub async fn relatives(
        &self,
        mut known: Vec<ManifestId>,
        limit: usize,
    ) -> Result<Vec<ManifestId>, StoreError> {
        let mut looked_at = 0;
        while let Some(frontier) =
            known.get(looked_at..).filter(|frontier| !frontier.is_empty() && known.len() < limit)
        {
            let statement = sql("
                SELECT * FROM (SELECT parent_id AS id FROM trax.manifest_dependency WHERE child_id = ANY($1) LIMIT $2) AS parents
                UNION SELECT * FROM (SELECT child_id FROM trax.manifest_dependency WHERE parent_id = ANY($1) LIMIT $2) AS children");
            let statement = statement.bind_all(frontier.iter().copied()).bind(4 * limit);
            let mut found: Vec<ManifestId> =
                self.fetch_as(Workload::Schedule, statement, |row| row.take("id")).await?;
            found.retain(|id| !known.contains(id));
            found.sort_unstable();
            looked_at = known.len();
            known.extend(found);
        }
        known.truncate(limit);
        Ok(known)
    }

    /// The distinct trains of the group's manifests, not counting retired manifests.
    pub async fn trains_of_group(&self, group: GroupId) -> Result<Vec<String>, StoreError> {
        let statement =
            sql("SELECT DISTINCT train FROM trax.manifest WHERE group_id = $1 AND NOT is_retired");
        self.fetch_as(Workload::General, statement.bind(group), |row| row.take("train")).await
    }
}
