-- A job that waits, undoes or branches keeps its steps in these tables, under its external_id. Its column
-- `checkpoints` then holds its phase, as a JSON string. While it waits, its state in the queue is `asleep`.

-- One row for each such job.
CREATE TABLE trax.workflow (
    job     uuid PRIMARY KEY,
    train   text   NOT NULL,
    shape   bigint NOT NULL, -- a hash of which steps it has passed
    awaits  text,            -- while it is asleep: time, signal, children or code
    name    text,            -- the step that it waits at, or what the code lacks
    signal  text,
    since   timestamptz,
    wake_at timestamptz
);
CREATE INDEX workflow_shape ON trax.workflow (train, shape);
CREATE INDEX workflow_wake_at ON trax.workflow (wake_at) WHERE wake_at IS NOT NULL;
CREATE INDEX workflow_lacking ON trax.workflow (shape, train) WHERE awaits = 'code';

CREATE TABLE trax.step (
    job       uuid        NOT NULL,
    kind      text        NOT NULL, -- such as value, wait, started or undone
    name      text        NOT NULL,
    position  bigint      NOT NULL, -- its turn among the job's rows
    stored_at timestamptz NOT NULL,
    due_at    timestamptz,          -- the deadline of a wait
    value     text,
    sender    text,                 -- of the signal that ended a wait; empty if it had none
    PRIMARY KEY (job, kind, name)
);

-- News for the keeper: a job has fallen asleep, or has ended with this outcome. Writers only append.
CREATE TABLE trax.workflow_event (
    id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    job      uuid NOT NULL,
    outcome  text,
    is_spent boolean NOT NULL DEFAULT false, -- if it runs again, it starts afresh
    report   text -- for its parent: its output or its failure, as JSON
);

-- Signals that no wait has taken. Senders only append, so their transactions lock nothing of the job's.
CREATE TABLE trax.mailbox (
    id      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    job     uuid        NOT NULL,
    sent_at timestamptz NOT NULL,
    is_new  boolean     NOT NULL, -- the keeper has yet to see whether it wakes its job
    is_checked boolean  NOT NULL DEFAULT false, -- its sender made sure that it fits its type
    name    text        NOT NULL,
    refusal text,                 -- why it does not fit its type
    sender  text,                 -- JSON
    payload text        NOT NULL  -- JSON
);
CREATE INDEX mailbox_job ON trax.mailbox (job, name, id);
CREATE INDEX mailbox_new ON trax.mailbox (id) WHERE is_new;

-- The signals that each train takes, according to the last process that started with it.
CREATE TABLE trax.train_signal (
    train text NOT NULL,
    name  text NOT NULL,
    PRIMARY KEY (train, name)
);

-- The children of one for_each. The keeper puts them into the queue, a batch at a time.
CREATE TABLE trax.fan_out (
    id               bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    job              uuid,                           -- NULL once the parent is gone, until its children's rows are too
    name             text     NOT NULL,
    total            bigint   NOT NULL,
    input_bytes      bigint   NOT NULL,
    max_concurrent   bigint,
    stops_at_failure boolean  NOT NULL,
    next_position    bigint   NOT NULL DEFAULT 0,    -- the first child that has not had its turn
    running          bigint   NOT NULL DEFAULT 0,    -- how many are queued and have not ended
    has_work         boolean  NOT NULL DEFAULT true, -- for the keeper
    is_rerun         boolean  NOT NULL DEFAULT false,
    is_stopping      boolean  NOT NULL DEFAULT false,
    is_abandoned     boolean  NOT NULL DEFAULT false, -- its children are cancelled without being undone
    is_finished      boolean  NOT NULL DEFAULT false,
    cancel_from      bigint,                         -- the first child that has yet to be cancelled
    -- The rest is what each child's row in the queue gets.
    train            text     NOT NULL,
    priority         smallint NOT NULL,
    max_attempts     integer  NOT NULL,
    is_exempt        boolean  NOT NULL,
    parent_id        bigint   NOT NULL,
    memo             text,
    principal        text,
    UNIQUE (job, name)
);
CREATE INDEX fan_out_work ON trax.fan_out (id) WHERE has_work;
CREATE INDEX fan_out_cancelling ON trax.fan_out (id) WHERE cancel_from IS NOT NULL;

-- A child's result is here and not in the history, where retention might delete it before its parent reads it.
CREATE TABLE trax.child (
    job       uuid PRIMARY KEY,
    fan_out   bigint NOT NULL,
    position  bigint NOT NULL,
    state     text   NOT NULL, -- unqueued, queued, completed, failed or cancelled
    is_spent  boolean NOT NULL DEFAULT false, -- otherwise one that did not complete keeps its steps, to go on from them
    limit_key text,
    memo      text, -- if it differs from that of its fan-out
    input     text,
    result    text,
    UNIQUE (fan_out, position)
);

-- Trax 0.1.0 claims by train name alone, and would run a workflow's job from its start. Its nodes have no token. Such a
-- claim leaves the job asleep instead, until a newer process wakes it.
CREATE FUNCTION trax.keep_from_old_nodes() RETURNS trigger LANGUAGE plpgsql AS $function$
BEGIN
    IF (SELECT token FROM trax.node WHERE id = NEW.node_id) IS NOT NULL THEN
        RETURN NEW;
    ELSIF NEW.cancel_requested AND OLD.checkpoints IN ('"undoable"', '"undoing"', '"cancelling"') THEN
        RAISE 'job % has steps to undo; cancel it from a newer version of Trax', OLD.external_id;
    ELSIF NEW.cancel_requested THEN
        RETURN NEW;
    END IF;
    UPDATE trax.work_queue SET state = 'asleep', is_limited = false WHERE id = OLD.id;
    INSERT INTO trax.key_wake (train, limit_key, due_at) SELECT OLD.train, OLD.limit_key, now() WHERE OLD.limit_key IS NOT NULL;
    INSERT INTO trax.workflow (job, train, shape, awaits, name, since)
    VALUES (OLD.external_id, OLD.train, 0, 'code', 'the worker''s version of Trax has no workflows', now())
    ON CONFLICT (job) DO UPDATE SET awaits = excluded.awaits, name = excluded.name, since = excluded.since;
    RETURN NULL;
END
$function$;

CREATE TRIGGER keep_from_old_nodes BEFORE UPDATE OF node_id ON trax.work_queue FOR EACH ROW
WHEN (substr(OLD.checkpoints, 1, 1) = '"' AND OLD.node_id IS NULL AND NEW.node_id IS NOT NULL)
EXECUTE FUNCTION trax.keep_from_old_nodes();

-- Sends a signal in the caller's transaction. It gives false if a signal with this idempotency key had been sent.
CREATE FUNCTION trax.signal(job uuid, name text, payload json DEFAULT 'null', idempotency_key text DEFAULT NULL)
RETURNS boolean LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $function$
DECLARE
    key_scope text := 'signal/' || job || '/' || name;
    queued record;
BEGIN
    SELECT q.train, q.cancel_requested OR coalesce(q.checkpoints IN ('"undoing"', '"cancelling"'), false) AS is_ending
    INTO queued FROM trax.work_queue AS q WHERE q.external_id = signal.job;
    IF EXISTS (SELECT FROM trax.unique_key AS k WHERE k.train = '' AND k.scope = key_scope AND k.key = idempotency_key) THEN
        RETURN false;
    ELSIF queued.train IS NULL AND NOT EXISTS (SELECT FROM trax.metadata AS m WHERE m.external_id = signal.job) THEN
        RAISE 'there is no job % to send a signal to', job;
    ELSIF coalesce(queued.is_ending, true) THEN
        RAISE 'job % has finished or is ending, and takes no more signals', job;
    ELSIF NOT EXISTS (SELECT FROM trax.train_signal AS s WHERE s.train = queued.train AND s.name = signal.name) THEN
        RAISE 'train % does not take the signal %', queued.train, name;
    ELSIF octet_length(idempotency_key) NOT BETWEEN 1 AND 255 THEN
        RAISE 'an idempotency key must have 1 to 255 bytes';
    ELSIF octet_length(payload::text) > 262144 THEN
        RAISE 'over the limit of 262144 bytes in a signal';
    ELSIF (SELECT count(*) FROM trax.mailbox AS m WHERE m.job = signal.job AND m.name = signal.name AND m.refusal IS NULL) >= 1000 THEN
        RAISE 'over the limit of 1000 signals of one name in a job''s mailbox';
    END IF;
    IF idempotency_key IS NOT NULL THEN
        INSERT INTO trax.unique_key (train, scope, key, external_id, expires_at)
        VALUES ('', key_scope, idempotency_key, job, statement_timestamp() + interval '24 hours') ON CONFLICT DO NOTHING;
        IF NOT FOUND THEN
            RETURN false;
        END IF;
    END IF;
    INSERT INTO trax.mailbox (job, sent_at, is_new, name, payload)
    VALUES (signal.job, statement_timestamp(), true, signal.name, coalesce(signal.payload::text, 'null'));
    PERFORM pg_notify(concat_ws('.', 'trax', nullif('{schema}', 'trax')), 'workflow sql');
    RETURN true;
END
$function$;

-- The job that holds a unique key, to send a signal to.
CREATE FUNCTION trax.job_by_key(train text, unique_key text)
RETURNS uuid LANGUAGE plpgsql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $function$
BEGIN
    RETURN (SELECT k.external_id FROM trax.unique_key AS k WHERE k.train = $1 AND k.scope = '' AND k.key = $2);
END
$function$;

REVOKE ALL ON FUNCTION trax.signal, trax.job_by_key FROM PUBLIC;
