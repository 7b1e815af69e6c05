-- The sizes that operators have given to worker pools. Any other pool has the size that its builder says.
CREATE TABLE trax.worker_pool (
    name         text PRIMARY KEY,
    worker_count integer NOT NULL
);

-- A job's tags are in its `memo`, which every version copies to its retries and its dead letter. This table finds them.
CREATE TABLE trax.tag (
    tag       text   NOT NULL,
    execution bigint NOT NULL,
    PRIMARY KEY (tag, execution)
);
CREATE INDEX tag_execution ON trax.tag (execution);

CREATE FUNCTION trax.index_tags() RETURNS trigger LANGUAGE plpgsql AS $function$
BEGIN
    IF TG_OP = 'UPDATE' THEN
        DELETE FROM trax.tag WHERE execution = NEW.id;
    END IF;
    INSERT INTO trax.tag (tag, execution) SELECT json_array_elements_text(NEW.memo::json -> 'tags'), NEW.id ON CONFLICT DO NOTHING;
    RETURN NULL;
END
$function$;

-- A job that moves to a new row keeps its execution.
CREATE TRIGGER index_tags AFTER INSERT ON trax.work_queue FOR EACH ROW
WHEN (strpos(NEW.memo, '"tags":[') > 0 AND NEW.moved_from IS NULL) EXECUTE FUNCTION trax.index_tags();

-- A debounce replaces the tags with the input.
CREATE TRIGGER reindex_tags AFTER UPDATE OF input ON trax.work_queue FOR EACH ROW
WHEN (NEW.memo IS DISTINCT FROM OLD.memo) EXECUTE FUNCTION trax.index_tags();

-- What the jobs of a manifest get as their `memo`.
ALTER TABLE trax.manifest ADD COLUMN memo text;
ALTER TABLE trax.manifest ADD COLUMN ignores_dead_letters boolean NOT NULL DEFAULT false;

-- How often the job has snoozed since it last failed or waited. NULL stands for 0.
ALTER TABLE trax.work_queue ADD COLUMN snoozes bigint;

-- While a job is promoted for its long wait: the group priority that it had, times 32, plus the priority.
ALTER TABLE trax.work_queue ADD COLUMN own_rank smallint;

-- The key that had the last turn, if the train's keys take turns.
ALTER TABLE trax.train_gate ADD COLUMN last_key text;

-- JSON: the node's worker pool for each train whose keys take turns.
ALTER TABLE trax.node ADD COLUMN train_pools text;

-- Queues a job in the caller's transaction, and gives its id. Only a train's code knows its options and its keys, so the
-- job is `unchecked` until a process that has the code applies them.
CREATE FUNCTION trax.enqueue(
    train text, input json DEFAULT 'null', priority integer DEFAULT NULL, run_at timestamptz DEFAULT NULL,
    unique_key text DEFAULT NULL, tags text[] DEFAULT NULL)
RETURNS uuid LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET TimeZone = 'UTC' AS $function$
DECLARE
    -- A UUID of version 7, which starts with the time.
    job uuid := lpad(to_hex((extract(epoch FROM clock_timestamp()) * 1000)::bigint), 12, '0') || '7'
        || substr(replace(gen_random_uuid()::text, '-', ''), 14);
    request json := json_strip_nulls(json_build_object('priority', priority, 'runAt', run_at, 'uniqueKey', unique_key));
BEGIN
    IF coalesce(octet_length(train), 0) NOT BETWEEN 1 AND 200 THEN
        RAISE 'a train''s name must have 1 to 200 bytes';
    ELSIF priority NOT BETWEEN 0 AND 31 THEN
        RAISE 'priority % is out of range; it must be from 0 to 31', priority;
    ELSIF run_at NOT BETWEEN '1970-01-01' AND statement_timestamp() + interval '100 years' THEN
        RAISE 'run_at must be after 1970, and at most 100 years from now';
    ELSIF octet_length(unique_key) NOT BETWEEN 1 AND 255 THEN
        RAISE 'a unique key must have 1 to 255 bytes';
    ELSIF cardinality(tags) > 32 THEN
        RAISE 'over the limit of 32 tags of one job';
    ELSIF array_ndims(tags) > 1 OR EXISTS (
        SELECT FROM unnest(tags) AS tag WHERE coalesce(octet_length(tag), 0) NOT BETWEEN 1 AND 200 OR tag ~ '[[:cntrl:]]|^\s|\s$') THEN
        RAISE 'a tag must have 1 to 200 bytes, no control characters and no spaces at its ends';
    END IF;
    INSERT INTO trax.work_queue (external_id, created_at, run_at, max_attempts, priority, state, train, memo, input)
    VALUES (job, statement_timestamp(), coalesce(enqueue.run_at, statement_timestamp()), 1, coalesce(enqueue.priority, 0), 'unchecked',
        enqueue.train, format('{"tags":%s,"request":%s}', to_json(coalesce(tags, '{}')), request), coalesce(enqueue.input::text, 'null'));
    PERFORM pg_notify(concat_ws('.', 'trax', nullif('{schema}', 'trax')), 'unchecked sql');
    RETURN job;
END
$function$;

REVOKE ALL ON FUNCTION trax.enqueue FROM PUBLIC;

-- What an attempt's own row does not tell: its snoozes, and a copy of its job's steps once those are deleted.
CREATE TABLE trax.story (
    execution   bigint      NOT NULL,
    kind        text        NOT NULL, -- that of a step, or snooze
    name        text        NOT NULL,
    position    bigint      NOT NULL, -- for a snooze, its number
    happened_at timestamptz NOT NULL,
    due_at      timestamptz,
    value       text,                 -- the start of it
    sender      text,
    PRIMARY KEY (execution, kind, name)
);

-- How many of the attempts that ended in a span of time waited or ran for about so long. It is written like `tally`.
CREATE TABLE trax.duration_tally (
    minutes    integer     NOT NULL,
    started_at timestamptz NOT NULL,
    bucket     integer     NOT NULL, -- twice the binary logarithm of the microseconds, rounded down
    waits      bigint      NOT NULL,
    runs       bigint      NOT NULL,
    PRIMARY KEY (minutes, started_at, bucket)
);
