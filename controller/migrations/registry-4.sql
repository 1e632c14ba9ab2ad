-- What an agent says of its build: its release, and the methods that it has, separated by commas.
ALTER TABLE agents ADD version TEXT;
ALTER TABLE agents ADD supports TEXT;

-- Agents that have left the registry, but whose records may not all be gone yet. `summary` is the
-- answer to the request, in JSON, for when that is repeated.
CREATE TABLE erasures (
    agent   TEXT PRIMARY KEY,
    summary TEXT NOT NULL
) STRICT, WITHOUT ROWID;

-- Records that no plan asked of their agent, within a quota for each.
CREATE TABLE not_owed (
    agent TEXT NOT NULL,
    id    TEXT NOT NULL,
    slot  INTEGER NOT NULL,
    bytes INTEGER NOT NULL,
    json  TEXT NOT NULL,
    PRIMARY KEY (agent, id)
) STRICT;

-- Console sessions that were logged out of, each until its cookie would have expired.
CREATE TABLE ended_sessions (
    digest  TEXT PRIMARY KEY,
    expires INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

-- The orders in which these are listed a page at a time.
CREATE INDEX actions_time ON actions (time);
CREATE INDEX tokens_created ON tokens (created, digest);

-- The gateways that have called with an agent's credential, in JSON, and when a copy was last refused.
ALTER TABLE agents ADD instances TEXT;
ALTER TABLE agents ADD cloned INTEGER;
