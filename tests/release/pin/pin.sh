#!/usr/bin/env bash
# Has a release's programs write the fixtures in tests/release/VERSION. It takes about two minutes.
#
#     pin.sh PROGRAMS --registry-url URL --records-url URL
#
# PROGRAMS is the folder of the two programs, and the rest is what `linegauge-lab cluster` prints.
# It needs user namespaces, iproute2, curl, jq and pg_dump.
set -euo pipefail

(($# == 5)) || { echo "usage: $0 PROGRAMS --registry-url URL --records-url URL" >&2; exit 2; }
PATH=$(realpath "$1"):$PATH:/usr/sbin:/sbin
recipe=$(realpath "$(dirname "$0")")
version=$(linegauge --version | cut -d ' ' -f 2)
declare -r recipe version registry=$3 records=$5

# Reading a store can change it, so each command gets a copy.
copy_folders() {
    rm -rf "$copy/controller" "$copy/agent"
    cp -r controller agent "$copy"
}

# Removes what tells when it was printed: an RFC 8194 report's date, and an export's entry for itself.
undated() {
    sed -E -e 's/^(\{"ietf-lmap-report:report":\{)"date":"[^"]*",/\1/' \
        -e 's/,?\{[^{}]*"action":"exported its data"\}//'
}

# Keeps what a command prints, and notes the command for the tests to repeat.
expect() {
    copy_folders
    echo "$*" >>expected/commands.txt
    linegauge "${@:2}" --data "$copy/controller" | undated >"expected/$1"
}

print_the_controller() {
    local -a period
    read -ra period <period.txt
    rm period.txt
    expect ledger.jsonl results --json
    expect agents.jsonl agents --json
    expect kitchen.jsonl agents export kitchen
    expect barn.jsonl agents export barn
    expect roster.jsonl roster list --json
    expect plans.jsonl plan list --json
    expect tokens.jsonl token list --json
    expect keys.jsonl keys --json
    expect suppressions.jsonl suppression list --json
    expect audit.jsonl audit --json
    expect report.json report --format json --by all "${period[@]}"
    expect report.csv report --format csv --by isp,tier "${period[@]}"
    expect export.csv export --format csv
    expect export.jsonl export --format jsonl
    expect pseudonymous.jsonl export --format jsonl --pseudonymous
    expect usac-speed.csv export --format usac-speed
    expect usac-latency.csv export --format usac-latency
    expect rfc8194.json export --format rfc8194
}

print_the_agent() {
    copy_folders
    linegauge-agent results --data "$copy/agent" --json >expected/agent-results.jsonl
    linegauge-agent status --data "$copy/agent" --json |
        jq -c 'del(.day_bytes, .month_bytes, .stored_bytes)' >expected/agent-status.json
    jq -es 'map(select(.outcome == "measured" and .trigger == null)) | group_by(.slot)
        | map(map(.method) | unique | length) == [5, 5]' expected/agent-results.jsonl >/dev/null ||
        { echo "not every method was measured in both rounds; try again on a quieter machine" >&2; exit 1; }
}

dump_the_cluster() {
    local -r server=${records%%,*} path=${records##*/}
    local -r database=${path%%\?*} stores=(--registry-url "$registry" --records-url "$records")
    local table
    clickhouse() { curl -sSf --noproxy '*' "$server" --data-binary "$1"; }

    # The move is audited with the folder's path, so that is a relative one.
    copy_folders
    (cd "$copy" && linegauge migrate --data controller "${stores[@]}")
    pg_dump --no-owner "$registry" | grep -Ev '^(--|\\(un)?restrict|$)' >cluster/postgresql.sql
    for table in records_1_shard records_1; do
        clickhouse "SHOW CREATE TABLE $database.$table FORMAT TabSeparatedRaw" | sed "s/$database/%database%/g"
    done >cluster/clickhouse.sql
    clickhouse "SELECT * FROM $database.records_1 ORDER BY agent, slot, id FORMAT TabSeparated" >cluster/records_1.tsv
}

mkdir "$recipe/../$version"
cd "$recipe/../$version"
unshare --map-root-user --net --mount --pid --fork --kill-child --mount-proc "$recipe/fleet.sh"
find . \( -type s -o -empty \) -delete

copy=$(mktemp -d)
trap 'rm -r "$copy"' EXIT
mkdir expected cluster
print_the_agent
print_the_controller
dump_the_cluster
gzip --best --no-name ./*/*.db
