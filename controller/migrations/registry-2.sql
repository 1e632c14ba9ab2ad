-- A null `expires` or `uses` is no limit. `used` counts the agents that have joined.
ALTER TABLE tokens ADD expires INTEGER;
ALTER TABLE tokens ADD uses INTEGER;
ALTER TABLE tokens ADD used INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tokens ADD revoked INTEGER;
ALTER TABLE tokens ADD note TEXT;

ALTER TABLE agents ADD revoked INTEGER;

-- A share such as `10%`; null is every agent.
ALTER TABLE revisions ADD rollout TEXT;

-- `body` is JSON, in both of these tables.
CREATE TABLE suppressions (
    name TEXT PRIMARY KEY,
    body TEXT NOT NULL
) STRICT;

CREATE TABLE demands (
    agent    TEXT NOT NULL REFERENCES agents,
    number   INTEGER NOT NULL,
    plan     TEXT NOT NULL,
    revision INTEGER NOT NULL,
    body     TEXT NOT NULL,
    PRIMARY KEY (agent, number)
) STRICT, WITHOUT ROWID;

-- Peers accept a key from `created`, and agents show it from `issued`. Earlier keys retire
-- `grace` microseconds after that.
CREATE TABLE peer_keys (
    serial  INTEGER PRIMARY KEY,
    key     TEXT NOT NULL,
    created INTEGER NOT NULL,
    issued  INTEGER,
    grace   INTEGER NOT NULL
) STRICT;

INSERT INTO peer_keys SELECT 0, value, 0, 0, 0 FROM settings WHERE name = 'peer-key';
DELETE FROM settings WHERE name = 'peer-key';

-- When each peer, known by its token and its address, last fetched the keys.
CREATE TABLE peers (
    peer      TEXT PRIMARY KEY,
    last_seen INTEGER NOT NULL
) STRICT;

CREATE TABLE actions (
    time   INTEGER NOT NULL,
    actor  TEXT NOT NULL,
    agent  TEXT,
    action TEXT NOT NULL
) STRICT;
