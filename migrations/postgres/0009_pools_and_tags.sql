-- The sizes that operators have given to worker pools. Any other pool has the size that its builder says.
CREATE TABLE trax.worker_pool (
    name         text PRIMARY KEY,
    worker_count integer NOT NULL
);
