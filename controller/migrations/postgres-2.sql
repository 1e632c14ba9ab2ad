-- As registry-4.sql.

ALTER TABLE agents ADD version text, ADD supports text;

CREATE TABLE erasures (agent text COLLATE "C" PRIMARY KEY, summary text NOT NULL);
