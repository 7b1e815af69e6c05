-- The table of the PostgreSQL migration of this number, which explains it.

CREATE TABLE trax_broadcast (
    id      INTEGER PRIMARY KEY AUTOINCREMENT,
    sent_at INTEGER NOT NULL,
    message TEXT    NOT NULL
) STRICT;
