//! Reads the rows of jobs that a node holds, and names them in later writes.

use std::sync::{Arc, LazyLock, OnceLock};
use std::time::Duration;

use crate::error::StoreError;
use crate::job::JobExtras;
use crate::job::{HeldJob, Payload, Watchers};
use crate::model::claim::{Claim, Holder};
use crate::model::phase::Phase;
use crate::store::admission::placement::NEEDS_READMISSION;
use crate::store::driver::sql::Rows;
use crate::store::driver::value::Row;

/// The columns of a [`HeldJob`]. Every column slows a large claim, so what is rarely set shares `flags`.
pub(super) static HELD: LazyLock<String> = LazyLock::new(|| {
    let phases =
        Phase::ALL.map(|phase| format!("WHEN '{}' THEN {}", phase.as_json(), phase as u8 * 8));
    format!(
        "id, moved_from, external_id, train, group_priority * 32 + priority AS rank, attempt, failures,
        max_attempts, losses, parent_id, manifest_id, memo,
        CAST(cancel_requested AS integer) + 2 * CAST(is_limited OR limit_key IS NOT NULL AS integer)
            + 4 * CAST(batch_id IS NOT NULL AS integer) + 256 * coalesce(own_rank % 32, priority) + 65536 * coalesce(snoozes, 0)
            + CASE WHEN checkpoints IS NULL THEN 0 ELSE CASE checkpoints {} ELSE 0 END END AS flags",
        phases.join(" ")
    )
});
/// Columns that say who holds a job. A claim knows them already.
pub(super) const HOLDER: &str = "node_id, ticket, state = 'direct' AS is_direct";

/// Joins job `q` to the [`fenced`] rows `o`. It matches only while the claim holds the job.
pub(crate) const FENCE: &str = "q.id = o.place AND q.node_id = o.node AND q.ticket = o.claim";

/// Whether a job is being undone.
pub(crate) const IS_UNWINDING: &str =
    r#"coalesce(checkpoints, '') IN ('"undoing"', '"cancelling"')"#;

/// Whether node `$1` is this process. After a restore, its id may be another's.
pub(crate) const IS_OWN_NODE: &str = "id = $1 AND token = {token}";

/// A claim leaves a payload of over 6 KiB behind, so a pool's 4,000 jobs ahead take at most 24 MiB.
const IS_SMALL: &str = "coalesce(octet_length(input), 0) + coalesce(octet_length(principal), 0)
    + coalesce(octet_length(checkpoints), 0) <= 6144";

/// The columns `place`, `node` and `claim`, which every fenced write joins on.
pub(crate) fn fenced<T>(items: &[T], claim: impl Fn(&T) -> Claim) -> Rows<'_, T> {
    Rows::of(items)
        .column("place", |item| claim(item).row)
        .column("node", |item| claim(item).holder.node)
        .column("claim", |item| claim(item).holder.ticket)
}

/// The columns of a job that is about to run. `waited` is NULL for a job that needs readmission.
pub(super) fn runnable() -> String {
    format!(
        "{}, timeout, CASE WHEN NOT {NEEDS_READMISSION} THEN now() - run_at END AS waited,
        CASE WHEN {IS_SMALL} THEN input END AS input, CASE WHEN {IS_SMALL} THEN principal END AS principal,
        CASE WHEN {IS_SMALL} THEN checkpoints END AS checkpoints",
        *HELD
    )
}

pub(super) fn read_runnable(holder: Holder, row: &mut Row) -> Result<HeldJob, StoreError> {
    let waited: Option<_> = row.take("waited")?;
    Ok(HeldJob {
        timeout: row.take("timeout")?,
        payload: Some(read_payload(row)?).filter(|payload| payload.input.is_some()),
        needs_readmission: waited.is_none(),
        waited: waited.unwrap_or_default(),
        ..held_by(holder, row)?
    })
}

pub(super) fn read_payload(row: &mut Row) -> Result<Payload, StoreError> {
    Ok(Payload {
        input: row.take("input")?,
        principal: row.take("principal")?,
        checkpoints: row.take("checkpoints")?,
    })
}

pub(super) fn read_held(row: &mut Row) -> Result<HeldJob, StoreError> {
    let holder = Holder { node: row.take("node_id")?, ticket: row.take("ticket")? };
    Ok(HeldJob { is_direct: row.take("is_direct")?, ..held_by(holder, row)? })
}

fn held_by(holder: Holder, row: &mut Row) -> Result<HeldJob, StoreError> {
    let (manifest, extras) =
        (row.take::<Option<_>>("manifest_id")?, row.take_json::<Arc<JobExtras>>("memo")?);
    let packed: i64 = row.take("flags")?;
    let [flags, priority, ..] = packed.to_le_bytes();
    let watchers = Watchers {
        manifest: manifest.is_some(),
        limit: flags & 2 != 0,
        batch: flags & 4 != 0,
        caller: extras.as_ref().is_some_and(|extras| extras.saves_output),
        workflow: false,
    };
    let (id, moved_from): (i64, Option<i64>) = (row.take("id")?, row.take("moved_from")?);
    Ok(HeldJob {
        claim: Claim { execution: moved_from.unwrap_or(id).into(), row: id, holder },
        id: row.take("external_id")?,
        train: row.take("train")?,
        payload: None,
        rank: row.take("rank")?,
        priority: priority.into(),
        attempt: row.take("attempt")?,
        failures: row.take("failures")?,
        max_attempts: row.take("max_attempts")?,
        losses: row.take("losses")?,
        snoozes: (packed / 65536).try_into().unwrap_or(u32::MAX),
        is_direct: false,
        cancel_requested: flags & 1 != 0,
        parent: row.take("parent_id")?,
        manifest,
        extras,
        phase: Phase::numbered(flags / 8).into(),
        details: OnceLock::new(),
        watchers,
        waited: Duration::ZERO,
        needs_readmission: false,
        timeout: None,
    })
}
