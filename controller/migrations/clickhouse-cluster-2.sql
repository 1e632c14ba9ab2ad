-- As clickhouse-2.sql. The path names no shard, so every server has every row.

CREATE TABLE IF NOT EXISTS `$DATABASE`.notes ON CLUSTER `$CLUSTER` (name String, revision Int64, value String)
ENGINE = ReplicatedReplacingMergeTree('/clickhouse/tables/all/$DATABASE/notes', '{shard}-{replica}', revision) ORDER BY name;
