-- The PostgreSQL migration of this number explains each part.

CREATE TABLE trax_worker_pool (
    name         TEXT PRIMARY KEY,
    worker_count INTEGER NOT NULL
) STRICT;
