-- A record leaves by erasure or by age, and is never changed.
CREATE TRIGGER records_stand BEFORE UPDATE ON records
BEGIN
    SELECT raise(ABORT, 'a stored record cannot be changed');
END;
