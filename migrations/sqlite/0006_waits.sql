-- The PostgreSQL migration of this number explains each part.
ALTER TABLE trax_work_queue ADD COLUMN moved_from INTEGER;
ALTER TABLE trax_work_queue ADD COLUMN follows TEXT;
ALTER TABLE trax_unique_key ADD COLUMN predecessor TEXT;
ALTER TABLE trax_unique_key ADD COLUMN check_at INTEGER NOT NULL DEFAULT 0;
ALTER TABLE trax_node ADD COLUMN is_recovered INTEGER NOT NULL DEFAULT false;
ALTER TABLE trax_manifest_event ADD COLUMN has_effects INTEGER NOT NULL DEFAULT false;

CREATE TABLE trax_train_review (
    train      TEXT PRIMARY KEY,
    started_at INTEGER NOT NULL,
    is_counted INTEGER NOT NULL DEFAULT false,
    after_key  TEXT
) STRICT;

DROP VIEW trax_background_job;
CREATE VIEW trax_background_job AS
SELECT coalesce(moved_from, id) AS id, external_id, train, priority, attempt, node_id, created_at, claimed_at
FROM trax_work_queue
WHERE state IN ('ready', 'suspect');

DROP VIEW trax_execution;
CREATE VIEW trax_execution AS
SELECT id, external_id, train, false AS is_finished,
       CAST(CASE WHEN node_id IS NULL THEN 'pending' ELSE 'in_progress' END AS TEXT) AS state,
       attempt, losses, priority, CAST(state = 'direct' AS INTEGER) AS is_direct,
       cancel_requested, parent_id, manifest_id, batch_id, node_id,
       created_at, run_at, claimed_at AS started_at, CAST(NULL AS INTEGER) AS finished_at,
       state AS queue_state, current_junction, progress, principal, input,
       CAST(NULL AS TEXT) AS output, CAST(NULL AS TEXT) AS output_omitted,
       CAST(NULL AS TEXT) AS failure_kind, CAST(NULL AS TEXT) AS failure_junction,
       CAST(NULL AS TEXT) AS failure_reason, CAST(NULL AS TEXT) AS failure_detail
FROM trax_work_queue
WHERE moved_from IS NULL
UNION ALL
SELECT moved_from, external_id, train, false AS is_finished,
       CAST(CASE WHEN node_id IS NULL THEN 'pending' ELSE 'in_progress' END AS TEXT) AS state,
       attempt, losses, priority, CAST(state = 'direct' AS INTEGER) AS is_direct,
       cancel_requested, parent_id, manifest_id, batch_id, node_id,
       created_at, run_at, claimed_at AS started_at, CAST(NULL AS INTEGER) AS finished_at,
       state AS queue_state, current_junction, progress, principal, input,
       CAST(NULL AS TEXT) AS output, CAST(NULL AS TEXT) AS output_omitted,
       CAST(NULL AS TEXT) AS failure_kind, CAST(NULL AS TEXT) AS failure_junction,
       CAST(NULL AS TEXT) AS failure_reason, CAST(NULL AS TEXT) AS failure_detail
FROM trax_work_queue
WHERE moved_from IS NOT NULL
UNION ALL
SELECT id, external_id, train, true, state,
       attempt, losses, priority, is_direct, cancel_requested, parent_id, manifest_id, batch_id, node_id,
       created_at, run_at, started_at, finished_at,
       CAST(NULL AS TEXT), CAST(NULL AS TEXT), CAST(NULL AS TEXT), principal, input, output, output_omitted,
       failure_kind, failure_junction, failure_reason, failure_detail
FROM trax_metadata;
