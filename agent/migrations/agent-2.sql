-- What the agent believed of the time, if it was in doubt. Such a record is not delivered yet.
ALTER TABLE records ADD COLUMN doubt TEXT;
-- Whether it has been looked at for detail to shed.
ALTER TABLE records ADD COLUMN is_summary INTEGER NOT NULL DEFAULT 0;

CREATE INDEX records_in_doubt ON records (state) WHERE doubt IS NOT NULL;

-- Waiting records that are cut down to their headlines, as a JSON array in gzip.
CREATE TABLE bundles (
    first_slot INTEGER NOT NULL,
    last_slot  INTEGER NOT NULL,
    count      INTEGER NOT NULL,
    doubt      TEXT,
    packed     BLOB NOT NULL
) STRICT;

CREATE INDEX bundles_by_slot ON bundles (last_slot, first_slot);

-- All that is left of undelivered records that there was no room for. A reason may be empty.
CREATE TABLE dropped (
    outcome TEXT NOT NULL,
    reason  TEXT NOT NULL,
    count   INTEGER NOT NULL,
    PRIMARY KEY (outcome, reason)
) STRICT, WITHOUT ROWID;

-- Days are counted too, as `YYYY-MM-DD`.
ALTER TABLE usage RENAME COLUMN month TO period;

-- A running mean of the bytes that each task sends, in the revision that last ran it.
CREATE TABLE costs (
    plan     TEXT NOT NULL,
    task     TEXT NOT NULL,
    revision INTEGER NOT NULL,
    bytes    INTEGER NOT NULL,
    PRIMARY KEY (plan, task)
) STRICT, WITHOUT ROWID;
