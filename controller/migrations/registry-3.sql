-- What was true of each line, which may be told late or early. The agent need not have joined.
-- `facts` is a JSON list. `due` is when they next bear on the agent's labels, if ever.
CREATE TABLE roster (
    agent TEXT PRIMARY KEY,
    facts TEXT NOT NULL,
    due   INTEGER
) STRICT, WITHOUT ROWID;

CREATE INDEX roster_due ON roster (due) WHERE due IS NOT NULL;

CREATE INDEX agents_last_seen ON agents (last_seen) WHERE revoked IS NULL;
