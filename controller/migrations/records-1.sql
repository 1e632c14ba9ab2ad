-- `slot` is in seconds since the Unix epoch, and `body` is the whole record in JSON.
-- A record's id derives from its agent and slot, so this key is unique just when the id is.
CREATE TABLE records (
    agent TEXT NOT NULL,
    slot  INTEGER NOT NULL,
    id    TEXT NOT NULL,
    body  TEXT NOT NULL,
    UNIQUE (agent, slot, id)
) STRICT;

-- Kept in step with `records`, so that the metrics need no scan. An empty reason is none.
CREATE TABLE tallies (
    outcome TEXT NOT NULL,
    reason  TEXT NOT NULL,
    method  TEXT NOT NULL,
    count   INTEGER NOT NULL,
    PRIMARY KEY (outcome, reason, method)
) STRICT, WITHOUT ROWID;
