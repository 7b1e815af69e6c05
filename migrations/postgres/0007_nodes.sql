-- A restore can give a node's id to another process, or take its row back in time. The first two columns show that.
ALTER TABLE trax.node
    ADD COLUMN token    bigint,                    -- random, and known only to its process
    ADD COLUMN beats    bigint NOT NULL DEFAULT 0, -- how many heartbeats it has made
    ADD COLUMN troubles text;                      -- JSON array of what keeps it from its work

-- Which process is building indexes for a migration. A lock would not do: it cannot outlast a transaction behind a
-- pooler, and a concurrent build waits for open transactions.
CREATE TABLE trax.index_builder (
    id      integer PRIMARY KEY,
    token   bigint      NOT NULL,
    seen_at timestamptz NOT NULL
);
INSERT INTO trax.index_builder VALUES (1, 0, 'epoch');
