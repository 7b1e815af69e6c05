-- A job that snoozes moves to a new row, at the back of the queue. `moved_from` is then its execution id.
-- A job in the state `successor` waits until the cancelled job that it `follows` has ended.
ALTER TABLE trax.work_queue ADD COLUMN moved_from bigint, ADD COLUMN follows uuid;

ALTER TABLE trax.unique_key
    ADD COLUMN predecessor uuid,                                -- a cancelled holder, which may still be running
    ADD COLUMN check_at    timestamptz NOT NULL DEFAULT 'epoch'; -- when to see next whether the key is free

-- Set once an ended node is known to hold no job, so that no new leader searches the queue for those.
ALTER TABLE trax.node ADD COLUMN is_recovered boolean NOT NULL DEFAULT false;

-- Effects commit after the time that the event gives, so a dependent may have started without seeing them.
ALTER TABLE trax.manifest_event ADD COLUMN has_effects boolean NOT NULL DEFAULT false;

-- A train whose limits have changed, or that was paused. Admission applies that to its jobs a batch at a time.
CREATE TABLE trax.train_review (
    train      text PRIMARY KEY,
    started_at timestamptz NOT NULL,
    is_counted boolean     NOT NULL DEFAULT false, -- its admitted jobs are either counted or gated again
    after_key  text                                -- the last key whose parked jobs have been woken
);

CREATE OR REPLACE VIEW trax.background_job AS
SELECT coalesce(moved_from, id) AS id, external_id, train, priority, attempt, node_id, created_at, claimed_at
FROM trax.work_queue
WHERE state IN ('ready', 'suspect');

-- The moved rows are a part of their own, so that each part is read in the order of an index.
CREATE OR REPLACE VIEW trax.execution AS
SELECT id, external_id, train, false AS is_finished,
       CASE WHEN node_id IS NULL THEN 'pending' ELSE 'in_progress' END AS state,
       attempt, losses, priority, state = 'direct' AS is_direct,
       cancel_requested, parent_id, manifest_id, batch_id, node_id,
       created_at, run_at, claimed_at AS started_at, NULL::timestamptz AS finished_at,
       state AS queue_state, current_junction, progress, principal, input, NULL::text AS output, NULL::text AS output_omitted,
       NULL::text AS failure_kind, NULL::text AS failure_junction,
       NULL::text AS failure_reason, NULL::text AS failure_detail
FROM trax.work_queue
WHERE moved_from IS NULL
UNION ALL
SELECT moved_from, external_id, train, false AS is_finished,
       CASE WHEN node_id IS NULL THEN 'pending' ELSE 'in_progress' END AS state,
       attempt, losses, priority, state = 'direct' AS is_direct,
       cancel_requested, parent_id, manifest_id, batch_id, node_id,
       created_at, run_at, claimed_at AS started_at, NULL::timestamptz AS finished_at,
       state AS queue_state, current_junction, progress, principal, input, NULL::text AS output, NULL::text AS output_omitted,
       NULL::text AS failure_kind, NULL::text AS failure_junction,
       NULL::text AS failure_reason, NULL::text AS failure_detail
FROM trax.work_queue
WHERE moved_from IS NOT NULL
UNION ALL
SELECT id, external_id, train, true, state,
       attempt, losses, priority, is_direct, cancel_requested, parent_id, manifest_id, batch_id, node_id,
       created_at, run_at, started_at, finished_at,
       NULL::text, NULL::text, NULL::text, principal, input, output, output_omitted,
       failure_kind, failure_junction, failure_reason, failure_detail
FROM trax.metadata;
