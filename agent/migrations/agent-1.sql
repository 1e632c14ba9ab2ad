-- Values, `assigned` and `body` are JSON. Times are seconds since the Unix epoch.

CREATE TABLE settings (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
) STRICT;

CREATE TABLE assignments (
    id       INTEGER PRIMARY KEY AUTOINCREMENT,
    -- The plan's name, its revision and when it began to bind this agent.
    identity TEXT NOT NULL UNIQUE,
    assigned TEXT NOT NULL
) STRICT;

-- How far each schedule is accounted for: the latest round, and how many of its tasks.
CREATE TABLE cursors (
    assignment INTEGER NOT NULL REFERENCES assignments ON DELETE CASCADE,
    schedule   TEXT NOT NULL,
    slot       INTEGER NOT NULL,
    tasks_done INTEGER NOT NULL,
    PRIMARY KEY (assignment, schedule)
) STRICT, WITHOUT ROWID;

CREATE TABLE records (
    id    TEXT NOT NULL UNIQUE,
    slot  INTEGER NOT NULL,
    -- A `running` record already says "interrupted", which stands if the agent dies in the test.
    state TEXT NOT NULL CHECK (state IN ('running', 'waiting', 'delivered', 'rejected')),
    body  TEXT NOT NULL
) STRICT;

CREATE INDEX records_by_state ON records (state, slot);

-- The bytes of load that each plan has sent in each month, as `YYYY-MM` in UTC.
CREATE TABLE usage (
    plan  TEXT NOT NULL,
    month TEXT NOT NULL,
    bytes INTEGER NOT NULL,
    PRIMARY KEY (plan, month)
) STRICT, WITHOUT ROWID;
