-- Times are microseconds since the Unix epoch. Labels are JSON objects.

CREATE TABLE settings (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
) STRICT;

CREATE TABLE tokens (
    digest  TEXT PRIMARY KEY,
    role    TEXT NOT NULL,
    labels  TEXT NOT NULL,
    created INTEGER NOT NULL
) STRICT;

CREATE TABLE agents (
    name              TEXT PRIMARY KEY,
    credential_digest TEXT NOT NULL UNIQUE,
    spread_key        TEXT NOT NULL,
    last_seen         INTEGER NOT NULL
) STRICT;

-- Labels decide which plans bind an agent, so their history decides what it owed.
-- An agent's first row dates from its joining.
CREATE TABLE labels (
    agent  TEXT NOT NULL REFERENCES agents,
    since  INTEGER NOT NULL,
    labels TEXT NOT NULL,
    PRIMARY KEY (agent, since)
) STRICT, WITHOUT ROWID;

-- Rows are never changed or removed, and `position` counts them from 1.
CREATE TABLE revisions (
    position INTEGER PRIMARY KEY,
    plan     TEXT NOT NULL,
    revision INTEGER NOT NULL,
    applied  INTEGER NOT NULL,
    yaml     TEXT NOT NULL,
    UNIQUE (plan, revision)
) STRICT;
