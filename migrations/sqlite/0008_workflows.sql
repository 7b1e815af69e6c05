-- The PostgreSQL migration of this number explains each part.
CREATE TABLE trax_workflow (
    job     TEXT PRIMARY KEY,
    train   TEXT    NOT NULL,
    shape   INTEGER NOT NULL,
    awaits  TEXT,
    name    TEXT,
    signal  TEXT,
    since   INTEGER,
    wake_at INTEGER
) STRICT;
CREATE INDEX trax_workflow_shape ON trax_workflow (train, shape);
CREATE INDEX trax_workflow_wake_at ON trax_workflow (wake_at) WHERE wake_at IS NOT NULL;
CREATE INDEX trax_workflow_lacking ON trax_workflow (shape, train) WHERE awaits = 'code';

CREATE TABLE trax_step (
    job       TEXT    NOT NULL,
    kind      TEXT    NOT NULL,
    name      TEXT    NOT NULL,
    position  INTEGER NOT NULL,
    stored_at INTEGER NOT NULL,
    due_at    INTEGER,
    value     TEXT,
    sender    TEXT,
    PRIMARY KEY (job, kind, name)
) STRICT;

CREATE TABLE trax_workflow_event (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    job     TEXT NOT NULL,
    outcome TEXT,
    is_spent INTEGER NOT NULL DEFAULT false,
    report  TEXT
) STRICT;

CREATE TABLE trax_mailbox (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    job     TEXT    NOT NULL,
    sent_at INTEGER NOT NULL,
    is_new  INTEGER NOT NULL,
    is_checked INTEGER NOT NULL DEFAULT false,
    name    TEXT    NOT NULL,
    refusal TEXT,
    sender  TEXT,
    payload TEXT    NOT NULL
) STRICT;
CREATE INDEX trax_mailbox_job ON trax_mailbox (job, name, id);
CREATE INDEX trax_mailbox_new ON trax_mailbox (id) WHERE is_new;

CREATE TABLE trax_train_signal (
    train TEXT NOT NULL,
    name  TEXT NOT NULL,
    PRIMARY KEY (train, name)
) STRICT;

CREATE TABLE trax_fan_out (
    id               INTEGER PRIMARY KEY AUTOINCREMENT,
    job              TEXT,
    name             TEXT    NOT NULL,
    total            INTEGER NOT NULL,
    input_bytes      INTEGER NOT NULL,
    max_concurrent   INTEGER,
    stops_at_failure INTEGER NOT NULL,
    next_position    INTEGER NOT NULL DEFAULT 0,
    running          INTEGER NOT NULL DEFAULT 0,
    has_work         INTEGER NOT NULL DEFAULT true,
    is_rerun         INTEGER NOT NULL DEFAULT false,
    is_stopping      INTEGER NOT NULL DEFAULT false,
    is_abandoned     INTEGER NOT NULL DEFAULT false,
    is_finished      INTEGER NOT NULL DEFAULT false,
    cancel_from      INTEGER,
    train            TEXT    NOT NULL,
    priority         INTEGER NOT NULL,
    max_attempts     INTEGER NOT NULL,
    is_exempt        INTEGER NOT NULL,
    parent_id        INTEGER NOT NULL,
    memo             TEXT,
    principal        TEXT,
    UNIQUE (job, name)
) STRICT;
CREATE INDEX trax_fan_out_work ON trax_fan_out (id) WHERE has_work;
CREATE INDEX trax_fan_out_cancelling ON trax_fan_out (id) WHERE cancel_from IS NOT NULL;

CREATE TABLE trax_child (
    job       TEXT PRIMARY KEY,
    fan_out   INTEGER NOT NULL,
    position  INTEGER NOT NULL,
    state     TEXT    NOT NULL,
    is_spent  INTEGER NOT NULL DEFAULT false,
    limit_key TEXT,
    memo      TEXT,
    input     TEXT,
    result    TEXT,
    UNIQUE (fan_out, position)
) STRICT;

CREATE TRIGGER trax_keep_from_old_nodes BEFORE UPDATE OF node_id ON trax_work_queue
WHEN substr(OLD.checkpoints, 1, 1) = '"' AND OLD.node_id IS NULL AND NEW.node_id IS NOT NULL
    AND (SELECT token FROM trax_node WHERE id = NEW.node_id) IS NULL
    AND (NOT NEW.cancel_requested OR OLD.checkpoints IN ('"undoable"', '"undoing"', '"cancelling"'))
BEGIN
    SELECT RAISE(ABORT, 'the job has steps to undo; cancel it from a newer version of Trax') WHERE NEW.cancel_requested;
    UPDATE trax_work_queue SET state = 'asleep', is_limited = false WHERE id = OLD.id;
    INSERT INTO trax_key_wake (train, limit_key, due_at) SELECT OLD.train, OLD.limit_key, 0 WHERE OLD.limit_key IS NOT NULL;
    INSERT INTO trax_workflow (job, train, shape, awaits, name, since)
    VALUES (OLD.external_id, OLD.train, 0, 'code', 'the worker''s version of Trax has no workflows', NEW.claimed_at)
    ON CONFLICT (job) DO UPDATE SET awaits = excluded.awaits, name = excluded.name, since = excluded.since;
    SELECT RAISE(IGNORE);
END;

-- SQLite has no stored functions, so a signal is sent by an insert into this view.
CREATE VIEW trax_signal (job, name, payload, idempotency_key) AS SELECT NULL, NULL, NULL, NULL WHERE false;

CREATE TRIGGER trax_send_signal INSTEAD OF INSERT ON trax_signal
WHEN NOT EXISTS (
    SELECT 1 FROM trax_unique_key WHERE train = '' AND scope = 'signal/' || NEW.job || '/' || NEW.name AND key = NEW.idempotency_key)
BEGIN
    SELECT CASE
        WHEN q.train IS NULL AND NOT EXISTS (SELECT 1 FROM trax_metadata WHERE external_id = NEW.job)
            THEN RAISE(ABORT, 'there is no such job to send a signal to')
        WHEN q.train IS NULL OR q.cancel_requested OR q.checkpoints IN ('"undoing"', '"cancelling"')
            THEN RAISE(ABORT, 'the job has finished or is ending, and takes no more signals')
        WHEN NOT EXISTS (SELECT 1 FROM trax_train_signal WHERE train = q.train AND name = NEW.name)
            THEN RAISE(ABORT, 'the job''s train does not take the signal')
        WHEN length(CAST(NEW.idempotency_key AS BLOB)) NOT BETWEEN 1 AND 255
            THEN RAISE(ABORT, 'an idempotency key must have 1 to 255 bytes')
        WHEN NOT json_valid(coalesce(NEW.payload, 'null'))
            THEN RAISE(ABORT, 'a signal''s payload must be JSON')
        WHEN length(CAST(NEW.payload AS BLOB)) > 262144
            THEN RAISE(ABORT, 'over the limit of 262144 bytes in a signal')
        WHEN (SELECT count(*) FROM trax_mailbox WHERE job = NEW.job AND name = NEW.name AND refusal IS NULL) >= 1000
            THEN RAISE(ABORT, 'over the limit of 1000 signals of one name in a job''s mailbox')
    END FROM (SELECT 1) LEFT JOIN trax_work_queue AS q ON q.external_id = NEW.job;
    INSERT INTO trax_unique_key (train, scope, key, external_id, expires_at)
    SELECT '', 'signal/' || NEW.job || '/' || NEW.name, NEW.idempotency_key, NEW.job, (unixepoch() + 86400) * 1000000
    WHERE NEW.idempotency_key IS NOT NULL;
    INSERT INTO trax_mailbox (job, sent_at, is_new, name, payload)
    VALUES (NEW.job, CAST((julianday() - 2440587.5) * 86400000000 AS INTEGER), true, NEW.name, coalesce(NEW.payload, 'null'));
END;
