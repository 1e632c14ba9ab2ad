-- As clickhouse-1.sql, with the rows sharded by agent.

CREATE DATABASE IF NOT EXISTS `$DATABASE` ON CLUSTER `$CLUSTER`;

CREATE TABLE IF NOT EXISTS `$DATABASE`.records_1_shard ON CLUSTER `$CLUSTER` (
    agent String, slot Int64, id String, precedence UInt64,
    outcome String, reason String, method String, brief String, json String
) ENGINE = ReplicatedReplacingMergeTree('/clickhouse/tables/{shard}/$DATABASE/records_1', '{replica}', precedence)
PARTITION BY intDiv(slot, 604800) ORDER BY (agent, slot, id) SETTINGS index_granularity = 1024;

CREATE TABLE IF NOT EXISTS `$DATABASE`.records_1 ON CLUSTER `$CLUSTER` (
    agent String, slot Int64, id String, precedence UInt64,
    outcome String, reason String, method String, brief String, json String
) ENGINE = Distributed('$CLUSTER', '$DATABASE', 'records_1_shard', sipHash64(agent));
