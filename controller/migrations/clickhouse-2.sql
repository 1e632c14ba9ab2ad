-- Single values that the store keeps about itself, such as its format's number.

CREATE TABLE IF NOT EXISTS `$DATABASE`.notes (name String, revision Int64, value String)
ENGINE = ReplacingMergeTree(revision) ORDER BY name;
