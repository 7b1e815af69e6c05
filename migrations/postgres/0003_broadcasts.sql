-- Batches of events on their way to the subscribers of other processes, kept for a few minutes.
-- Writers take turns, so ids commit in order and a reader needs only the last id that it saw.
CREATE TABLE trax.broadcast (
    id      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    sent_at timestamptz NOT NULL,
    message text        NOT NULL
);
