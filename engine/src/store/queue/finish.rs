//! Ends attempts: each leaves the queue for the history, and its retry or dead letter is filed
//! in the same write.

use std::collections::HashMap;
use std::time::Instant;

use serde::{Deserialize, Serialize};

use super::held::{FENCE, fenced};
use crate::error::StoreError;
use crate::error::failure::{Failure, FailureKind};
use crate::job::{JobState, Next, Outcome, Recorded, SavedOutput, Watchers};
use crate::model::ids::{ExecutionId, NodeId};
use crate::model::phase::Phase;
use crate::store::driver::contract::{Mode, Move, Store, Workload};
use crate::store::driver::session::Session;
use crate::store::driver::sql::{Row, Rows, sql};
use crate::store::driver::value::variant;

/// The columns of `ended`. A failed job that was meanwhile marked for cancellation counts as cancelled, so it gets no
/// retry and no dead letter.
const ENDED: &str = "
    coalesce(q.moved_from, q.id) AS id, q.external_id, q.created_at, q.run_at, q.claimed_at, q.node_id, q.parent_id, q.manifest_id, q.batch_id,
    q.attempt, coalesce(q.own_rank % 32, q.priority) AS priority, q.train, q.principal, q.input, q.state = 'direct' AS is_direct,
    q.losses + CASE WHEN o.failure_kind = 'worker_lost' THEN 1 ELSE 0 END AS losses,
    CASE WHEN q.cancel_requested AND o.outcome = 'failed' THEN 'cancelled' ELSE o.outcome END AS state,
    o.outcome, o.started_ago, o.ended_ago, o.save_input, o.output, o.output_omitted, o.passages,
    o.failure_kind, o.failure_junction, o.failure_reason, o.failure_detail";

/// More columns of `ended`, which every insert but the history's may need.
const SEQUEL: &str = ",
    q.failures, q.max_attempts, q.group_id, coalesce(q.own_rank / 32, q.group_priority) AS group_priority,
    q.timeout, q.is_exempt, coalesce(q.first_id, q.id) AS first_id,
    q.limit_key, q.memo, o.next, o.delay, o.has_effects,
    q.checkpoints IS NOT NULL AND (q.first_id IS NOT NULL OR q.attempt > 1) AS is_resumed";

/// The last columns of `ended`, for a batch with no workflow and for one with any.
const OF_PLAIN_JOBS: &str = ", q.cancel_requested, q.checkpoints";
const OF_WORKFLOWS: &str = ",
    q.cancel_requested OR (o.outcome = 'cancelled' AND o.phase IS NOT NULL) AS cancel_requested,
    coalesce(o.phase, q.checkpoints) AS checkpoints, o.report";

/// A failure must not turn into a cancellation here if the job has undos to run first.
const OWES_NO_UNDO: &str = r#"NOT (q.cancel_requested AND o.outcome = 'failed'
    AND coalesce(q.checkpoints, '') IN ('"undoable"', '"undoing"', '"cancelling"'))"#;

/// A job that was cancelled before it started has no start and no host.
const HISTORY: &str = "
    INSERT INTO trax.metadata (id, external_id, created_at, run_at, started_at, finished_at, node_id, parent_id,
        manifest_id, batch_id, attempt, losses, priority, is_direct, cancel_requested, state, train, principal, input,
        output, output_omitted, passages, failure_kind, failure_junction, failure_reason, failure_detail)
    SELECT id, external_id, created_at, run_at,
        coalesce(now() - started_ago, CASE WHEN failure_kind IS NOT NULL THEN claimed_at END),
        coalesce(now() - ended_ago, now()),
        CASE WHEN started_ago IS NOT NULL OR failure_kind IS NOT NULL THEN node_id END,
        parent_id, manifest_id, batch_id, attempt, losses, priority, is_direct, cancel_requested, state, train, principal,
        CASE WHEN save_input THEN input END,
        output, output_omitted, passages, failure_kind, failure_junction, failure_reason, failure_detail
    FROM ended";

/// `next` is the state that the retry starts in: only a suspect skips admission. Any other retry has its `losses`
/// reset, because the process survived the attempt.
const RETRIES: &str = "
    INSERT INTO trax.work_queue (external_id, created_at, run_at, parent_id, manifest_id, attempt, failures,
        max_attempts, losses, priority, state, train, principal, input, group_id, group_priority, timeout, is_exempt,
        batch_id, first_id, limit_key, checkpoints, memo)
    SELECT external_id, now(), coalesce(now() + delay, now()), parent_id, manifest_id, attempt + 1, failures + 1,
        max_attempts, CASE WHEN next = 'suspect' THEN losses ELSE 0 END, priority, next, train, principal, input,
        group_id, group_priority, timeout, is_exempt, batch_id, first_id, limit_key, checkpoints, memo
    FROM ended WHERE state = 'failed' AND next <> 'dead_letter'";

const DEAD_LETTERS: &str = "
    INSERT INTO trax.dead_letter (external_id, metadata_id, parent_id, manifest_id, attempt, max_attempts,
        priority, is_exempt, train, limit_key, checkpoints, memo, principal, input, reason, status, created_at)
    SELECT external_id, id, parent_id, manifest_id, attempt, max_attempts,
        priority, is_exempt, train, limit_key, checkpoints, memo, principal, input,
        substr(failure_reason, 1, 1000), 'awaiting_intervention', now()
    FROM ended WHERE state = 'failed' AND next = 'dead_letter'";

const OF_NOTICES: &str = ", o.notice, o.notice_train, o.notice_input, o.notice_memo";
const NOTICES: &str = "
    INSERT INTO trax.work_queue (external_id, created_at, run_at, parent_id, max_attempts, priority, state, train, principal, memo, input)
    SELECT notice, now(), now(), id, 1, 0, 'unchecked', notice_train, principal, notice_memo, notice_input
    FROM ended WHERE state = 'failed' AND notice IS NOT NULL";

/// A run that began from checkpoints has not seen what its parents did since those, so its claim covers nothing.
const MANIFEST_EVENTS: &str = "
    INSERT INTO trax.manifest_event (manifest_id, is_success, claimed_at, happened_at, has_effects)
    SELECT manifest_id, state = 'completed', CASE WHEN started_ago IS NOT NULL AND NOT is_resumed THEN claimed_at END, now(),
        has_effects IS NOT NULL
    FROM ended WHERE manifest_id IS NOT NULL";

pub(super) const KEY_WAKES: &str = "
    INSERT INTO trax.key_wake (train, limit_key, due_at)
    SELECT train, limit_key, now() FROM ended WHERE limit_key IS NOT NULL GROUP BY train, limit_key";

const BATCH_EVENTS: &str = "
    INSERT INTO trax.batch_event (batch_id, completed, failed, cancelled)
    SELECT batch_id, count(*) FILTER (WHERE state = 'completed'), count(*) FILTER (WHERE state = 'failed'),
        count(*) FILTER (WHERE state = 'cancelled')
    FROM ended WHERE batch_id IS NOT NULL AND (state <> 'failed' OR next = 'dead_letter') GROUP BY batch_id";

const WORKFLOW_EVENTS: &str = r#"
    INSERT INTO trax.workflow_event (job, outcome, is_spent, report)
    SELECT external_id, CASE WHEN state = 'cancelled' AND checkpoints = '"abandoned"' THEN 'abandoned' ELSE state END,
        checkpoints IN ('"undone"', '"abandoned"'), report
    FROM ended WHERE substr(checkpoints, 1, 1) = '"' AND (state <> 'failed' OR next IS NULL)"#;

impl dyn Store {
    /// Records the outcomes, all or none, and says what became of each. Repeating it is harmless.
    /// It does not wait long for a lock.
    pub async fn finish(&self, outcomes: &[&Outcome]) -> Result<Vec<Recorded>, StoreError> {
        let mut session = self.session(Workload::Queue, Mode::Write).await?;
        let as_given = self.finish_in(&mut session, outcomes).await;
        if session.end_with(as_given).await? {
            return Ok(outcomes.iter().map(|outcome| Recorded::As(outcome.state)).collect());
        }
        self.look_up(outcomes).await
    }

    /// The write of [`finish`](Self::finish), in the caller's session. True if it recorded every outcome just as given.
    pub async fn finish_in(
        &self,
        session: &mut Session,
        outcomes: &[&Outcome],
    ) -> Result<bool, StoreError> {
        let mut inserts = vec![HISTORY];
        if outcomes.iter().any(|outcome| outcome.next != Next::Nothing) {
            inserts.extend([RETRIES, DEAD_LETTERS]);
        }
        let Watchers { manifest, limit, batch, workflow, .. } =
            Watchers::of_any(outcomes.iter().copied());
        let has_notices = outcomes.iter().any(|outcome| outcome.notice.is_some());
        let news = [
            (has_notices, NOTICES),
            (manifest, MANIFEST_EVENTS),
            (limit, KEY_WAKES),
            (batch, BATCH_EVENTS),
            (workflow, WORKFLOW_EVENTS),
        ];
        inserts
            .extend(news.into_iter().filter_map(|(is_needed, insert)| is_needed.then_some(insert)));
        let returning = "count(*) FILTER (WHERE state = outcome) AS count";
        let sequel = if inserts.len() > 1 { SEQUEL } else { "" };
        let stricter = workflow.then(|| format!("{FENCE} AND {OWES_NO_UNDO}"));
        let (last, fence) =
            stricter.as_deref().map_or((OF_PLAIN_JOBS, FENCE), |fence| (OF_WORKFLOWS, fence));
        let change = Move {
            columns: [ENDED, sequel, last, if has_notices { OF_NOTICES } else { "" }].concat(),
            fence,
            inserts,
            returning,
        };
        let ids: Vec<_> = outcomes.iter().map(|outcome| outcome.claim.row).collect();
        let given = || {
            let rows = if workflow { with_workflows(rows(outcomes)) } else { rows(outcomes) };
            if has_notices { with_notices(rows) } else { rows }
        };
        Ok(self.count_moved(session, &change, &ids, given).await? == outcomes.len())
    }

    /// Carries out a move of the rows with these ids, and gives the `count` that it returns.
    pub(crate) async fn count_moved<'a, T: 'a>(
        &self,
        session: &mut Session,
        change: &Move<'_>,
        ids: &[i64],
        given: impl Fn() -> Rows<'a, T>,
    ) -> Result<usize, StoreError> {
        let mut result = None;
        for text in self.move_rows(change) {
            let statement = sql(text).bind_all(ids.iter().copied()).given(given());
            result = result.or(session.fetch(statement).await?.pop());
        }
        result.map_or(Ok(0), |mut row| row.take("count"))
    }

    /// Checks which of the outcomes are in the history, including those from a write whose reply was lost.
    pub async fn look_up(&self, outcomes: &[&Outcome]) -> Result<Vec<Recorded>, StoreError> {
        let history =
            sql("SELECT id, node_id, state, failure_kind FROM trax.metadata WHERE id = ANY($1)");
        let history = history.bind_all(outcomes.iter().map(|outcome| outcome.claim.execution));
        let read = |row: &mut Row| {
            let author = (
                row.take::<Option<NodeId>>("node_id")?,
                row.take::<Option<String>>("failure_kind")?,
            );
            Ok((row.take::<ExecutionId>("id")?, (author, row.take_variant("state")?)))
        };
        let found: HashMap<_, _> =
            self.fetch_as(Workload::Queue, history, read).await?.into_iter().collect();
        let recorded = |outcome: &&Outcome| {
            // Recovery records a job under the same node as its run would, so the kind of failure tells the two apart.
            let node = (outcome.timing.is_some() || outcome.failure.is_some())
                .then_some(outcome.claim.holder.node);
            match found.get(&outcome.claim.execution) {
                Some((author, state)) if *author == (node, kind(outcome)) => Recorded::As(*state),
                _ => Recorded::Refused,
            }
        };
        Ok(outcomes.iter().map(recorded).collect())
    }
}

fn rows<'a>(outcomes: &'a [&'a Outcome]) -> Rows<'a, &'a Outcome> {
    let now = Instant::now();
    fenced(outcomes, |outcome| outcome.claim)
        .column("outcome", |outcome| outcome.state.as_str())
        .column("next", |outcome| match outcome.next {
            Next::Nothing => None,
            Next::Retry(_) => Some(JobState::Waiting.as_str()),
            Next::RetryAsSuspect => Some(JobState::Suspect.as_str()),
            Next::DeadLetter => Some("dead_letter"),
        })
        .column(
            "delay",
            |outcome| {
                if let Next::Retry(delay) = outcome.next { Some(delay) } else { None }
            },
        )
        .column("started_ago", |outcome| outcome.timing.map(|timing| now - timing.started))
        .column("ended_ago", |outcome| outcome.timing.map(|timing| now - timing.ended))
        .column("has_effects", |outcome| outcome.has_effects.then_some(true))
        .column("save_input", |outcome| outcome.save_input)
        .column("output", |outcome| {
            if let SavedOutput::Json(json) = &outcome.output { Some(&**json) } else { None }
        })
        .column("output_omitted", |outcome| match &outcome.output {
            SavedOutput::Omitted(why) => Some(why.as_str()),
            _ => None,
        })
        .column("passages", |outcome| outcome.junction_times.as_deref())
        .column("failure_kind", |outcome| kind(outcome))
        .column("failure_junction", |outcome| outcome.failure.as_ref()?.junction.as_deref())
        .column("failure_reason", |outcome| Some(outcome.failure.as_ref()?.message.as_str()))
        .column("failure_detail", |outcome| {
            serde_json::to_string(&Detail::of(outcome.failure.as_ref()?)).ok()
        })
}

fn with_workflows<'a>(rows: Rows<'a, &'a Outcome>) -> Rows<'a, &'a Outcome> {
    rows.column("phase", |outcome| outcome.unwound.map(Phase::as_json))
        .column("report", |outcome| outcome.report.as_deref())
}

fn with_notices<'a>(rows: Rows<'a, &'a Outcome>) -> Rows<'a, &'a Outcome> {
    rows.column("notice", |outcome| Some(outcome.notice.as_ref()?.id))
        .column("notice_train", |outcome| Some(outcome.notice.as_ref()?.train.as_str()))
        .column("notice_input", |outcome| Some(outcome.notice.as_ref()?.input.as_str()))
        .column("notice_memo", |outcome| outcome.notice.as_ref()?.extras.as_deref())
}

fn kind(outcome: &Outcome) -> Option<String> {
    Some(serde_json::to_value(outcome.failure.as_ref()?.kind).ok()?.as_str()?.to_owned())
}

/// The stored form of the parts of a failure that nobody filters by.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Detail {
    error_type: Option<String>,
    sources: Vec<String>,
    backtrace: Option<String>,
    #[serde(rename = "permanent")]
    is_permanent: bool,
    #[serde(rename = "internal")]
    pub(crate) is_internal: bool,
}

impl Detail {
    fn of(failure: &Failure) -> Self {
        let Failure { error_type, sources, backtrace, is_permanent, is_internal, .. } = failure;
        Self {
            error_type: error_type.clone(),
            sources: sources.clone(),
            backtrace: backtrace.clone(),
            is_permanent: *is_permanent,
            is_internal: *is_internal,
        }
    }
}

pub(crate) fn read_failure(row: &mut Row) -> Result<Option<Failure>, StoreError> {
    let Some(kind) = row.take::<Option<String>>("failure_kind")? else { return Ok(None) };
    let Detail { error_type, sources, backtrace, is_permanent, is_internal } =
        row.take_json("failure_detail")?.unwrap_or_default();
    let (junction, message) = (row.take("failure_junction")?, row.take("failure_reason")?);
    let kind = variant(&kind).unwrap_or(FailureKind::Error);
    Ok(Some(Failure {
        kind,
        junction,
        error_type,
        message,
        sources,
        backtrace,
        is_permanent,
        is_internal,
    }))
}
