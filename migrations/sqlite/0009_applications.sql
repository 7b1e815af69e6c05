-- The PostgreSQL migration of this number explains each part.

CREATE TABLE trax_worker_pool (
    name         TEXT PRIMARY KEY,
    worker_count INTEGER NOT NULL
) STRICT;

CREATE TABLE trax_tag (
    tag       TEXT    NOT NULL,
    execution INTEGER NOT NULL,
    PRIMARY KEY (tag, execution)
) STRICT, WITHOUT ROWID;
CREATE INDEX trax_tag_execution ON trax_tag (execution);

CREATE TRIGGER trax_index_tags AFTER INSERT ON trax_work_queue
WHEN instr(NEW.memo, '"tags":[') > 0 AND NEW.moved_from IS NULL
BEGIN
    INSERT OR IGNORE INTO trax_tag (tag, execution) SELECT value, NEW.id FROM json_each(NEW.memo, '$.tags');
END;

CREATE TRIGGER trax_reindex_tags AFTER UPDATE OF input ON trax_work_queue
WHEN NEW.memo IS NOT OLD.memo
BEGIN
    DELETE FROM trax_tag WHERE execution = NEW.id;
    INSERT OR IGNORE INTO trax_tag (tag, execution) SELECT value, NEW.id FROM json_each(NEW.memo, '$.tags');
END;

ALTER TABLE trax_manifest ADD COLUMN memo TEXT;
ALTER TABLE trax_manifest ADD COLUMN ignores_dead_letters INTEGER NOT NULL DEFAULT false;

ALTER TABLE trax_work_queue ADD COLUMN snoozes INTEGER;
ALTER TABLE trax_work_queue ADD COLUMN own_rank INTEGER;

ALTER TABLE trax_node ADD COLUMN train_pools TEXT;
ALTER TABLE trax_train_gate ADD COLUMN last_key TEXT;

CREATE TABLE trax_story (
    execution   INTEGER NOT NULL,
    kind        TEXT    NOT NULL,
    name        TEXT    NOT NULL,
    position    INTEGER NOT NULL,
    happened_at INTEGER NOT NULL,
    due_at      INTEGER,
    value       TEXT,
    sender      TEXT,
    PRIMARY KEY (execution, kind, name)
) STRICT;

CREATE TABLE trax_duration_tally (
    minutes    INTEGER NOT NULL,
    started_at INTEGER NOT NULL,
    bucket     INTEGER NOT NULL,
    waits      INTEGER NOT NULL,
    runs       INTEGER NOT NULL,
    PRIMARY KEY (minutes, started_at, bucket)
) STRICT;
