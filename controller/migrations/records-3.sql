-- The controller moves these into the tables below, since SQL cannot work out their briefs.
DROP TRIGGER records_stand;
ALTER TABLE records RENAME TO unsorted;

-- A report reads only this table, in which each agent's rows lie together.
CREATE TABLE records (
    agent TEXT NOT NULL,
    slot  INTEGER NOT NULL,
    id    TEXT NOT NULL,
    body  INTEGER NOT NULL,
    brief BLOB NOT NULL,
    PRIMARY KEY (agent, slot, id)
) STRICT, WITHOUT ROWID;

-- Each whole record, in the order of arrival.
CREATE TABLE bodies (
    number INTEGER PRIMARY KEY,
    json   TEXT NOT NULL
) STRICT;

CREATE TRIGGER bodies_go_too AFTER DELETE ON records
BEGIN
    DELETE FROM bodies WHERE number = old.body;
END;

CREATE TRIGGER records_stand BEFORE UPDATE ON records
BEGIN
    SELECT raise(ABORT, 'a stored record cannot be changed');
END;

CREATE TRIGGER bodies_stand BEFORE UPDATE ON bodies
BEGIN
    SELECT raise(ABORT, 'a stored record cannot be changed');
END;
