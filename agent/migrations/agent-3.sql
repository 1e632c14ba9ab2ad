-- Ids are hashes, so an index of them alone had a page to rewrite for every record. An id derives
-- from its slot, so this key is unique just when the id is. `body` is JSON, or that packed.
CREATE TABLE records_3 (
    id         TEXT NOT NULL,
    slot       INTEGER NOT NULL,
    state      TEXT NOT NULL CHECK (state IN ('running', 'waiting', 'delivered', 'rejected')),
    body       ANY NOT NULL,
    doubt      TEXT,
    is_summary INTEGER NOT NULL DEFAULT 0,
    UNIQUE (slot, id)
) STRICT;

INSERT INTO records_3 SELECT * FROM records ORDER BY rowid;
DROP TABLE records;
ALTER TABLE records_3 RENAME TO records;

CREATE INDEX records_by_state ON records (state, slot);
CREATE INDEX records_in_doubt ON records (state) WHERE doubt IS NOT NULL;
