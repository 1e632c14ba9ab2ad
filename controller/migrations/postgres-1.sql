-- The tables of the SQLite registry, whose migrations describe them. Names sort by their bytes.

CREATE TABLE settings (name text PRIMARY KEY, value text NOT NULL);

CREATE TABLE tokens (
    digest  text COLLATE "C" PRIMARY KEY,
    role    text NOT NULL,
    labels  text NOT NULL,
    created bigint NOT NULL,
    expires bigint,
    uses    bigint,
    used    bigint NOT NULL DEFAULT 0,
    revoked bigint,
    note    text
);

-- `last_seen` changes at every call, so it has room to do that in place, and no index.
CREATE TABLE agents (
    name              text COLLATE "C" PRIMARY KEY,
    credential_digest text COLLATE "C" NOT NULL UNIQUE,
    spread_key        text NOT NULL,
    last_seen         bigint NOT NULL,
    revoked           bigint
) WITH (fillfactor = 70);

CREATE TABLE labels (
    agent  text COLLATE "C" REFERENCES agents,
    since  bigint,
    labels text COLLATE "C" NOT NULL,
    PRIMARY KEY (agent, since)
);

CREATE TABLE revisions (
    position bigint PRIMARY KEY,
    plan     text NOT NULL,
    revision bigint NOT NULL,
    applied  bigint NOT NULL,
    yaml     text NOT NULL,
    rollout  text,
    UNIQUE (plan, revision)
);

CREATE TABLE suppressions (name text COLLATE "C" PRIMARY KEY, body text NOT NULL);

CREATE TABLE demands (
    agent    text COLLATE "C" REFERENCES agents,
    number   bigint,
    plan     text NOT NULL,
    revision bigint NOT NULL,
    body     text NOT NULL,
    PRIMARY KEY (agent, number)
);

CREATE TABLE peer_keys (
    serial  bigint PRIMARY KEY,
    key     text NOT NULL,
    created bigint NOT NULL,
    issued  bigint,
    grace   bigint NOT NULL
);

CREATE TABLE peers (peer text PRIMARY KEY, last_seen bigint NOT NULL);

CREATE TABLE actions (time bigint NOT NULL, actor text NOT NULL, agent text, action text NOT NULL);

CREATE TABLE roster (agent text COLLATE "C" PRIMARY KEY, facts text NOT NULL, due bigint);

CREATE INDEX roster_due ON roster (due) WHERE due IS NOT NULL;

-- One of SQLite's functions, which the queries use.
CREATE FUNCTION instr(whole text, part text) RETURNS integer IMMUTABLE LANGUAGE sql
    AS 'SELECT strpos(whole, part)';
