-- As registry-4.sql.

ALTER TABLE agents ADD version text, ADD supports text;

CREATE TABLE erasures (agent text COLLATE "C" PRIMARY KEY, summary text NOT NULL);

CREATE TABLE not_owed (
    agent text COLLATE "C" NOT NULL,
    id    text COLLATE "C" NOT NULL,
    slot  bigint NOT NULL,
    bytes bigint NOT NULL,
    json  text NOT NULL,
    PRIMARY KEY (agent, id)
);

CREATE TABLE ended_sessions (digest text COLLATE "C" PRIMARY KEY, expires bigint NOT NULL);

CREATE INDEX actions_time ON actions (time);
CREATE INDEX tokens_created ON tokens (created, digest);

ALTER TABLE agents ADD instances text, ADD cloned bigint;
