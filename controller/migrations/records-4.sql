-- A brief is made from its record, so it may be made again.
DROP TRIGGER records_stand;

CREATE TRIGGER records_stand BEFORE UPDATE OF agent, slot, id, body ON records
BEGIN
    SELECT raise(ABORT, 'a stored record cannot be changed');
END;

-- While this has its one row, the controller is remaking the briefs that follow that key. A
-- release that adds to the briefs of existing records starts it again with a migration.
CREATE TABLE stale_briefs (
    agent TEXT NOT NULL,
    slot  INTEGER NOT NULL,
    id    TEXT NOT NULL
) STRICT;

INSERT INTO stale_briefs SELECT '', 0, '' WHERE EXISTS (SELECT 1 FROM records);

-- Single values about the store itself.
CREATE TABLE notes (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
) STRICT;
