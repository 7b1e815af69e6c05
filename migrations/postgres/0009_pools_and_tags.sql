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
