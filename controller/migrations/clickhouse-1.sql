-- The records, on a single server. `precedence` is higher the earlier a record came. The outcome,
-- reason and method are for people's own queries. A partition is a week.

CREATE DATABASE IF NOT EXISTS `$DATABASE`;

CREATE TABLE IF NOT EXISTS `$DATABASE`.records_1 (
    agent String, slot Int64, id String, precedence UInt64,
    outcome String, reason String, method String, brief String, json String
) ENGINE = ReplacingMergeTree(precedence)
PARTITION BY intDiv(slot, 604800) ORDER BY (agent, slot, id) SETTINGS index_granularity = 1024;
