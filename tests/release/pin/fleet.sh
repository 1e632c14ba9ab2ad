#!/usr/bin/env bash
# Runs a small fleet on a shaped line, and leaves its folders and tokens in the working folder.
# pin.sh starts it in new namespaces, which have no way out and whose processes end with it.
set -euo pipefail

recipe=$(dirname "$0")
declare -r recipe round=40

operate() { linegauge --data controller "$@"; }
utc() { date --utc --date "@$1" +%FT%TZ; }
has_passed() { ((EPOCHSECONDS > $1)); }

wait_until() {
    local -r deadline=$((SECONDS + 3 * round))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || { echo "gave up waiting until $*" >&2; exit 1; }
        sleep 0.5
    done
}

stop() {
    kill "$1"
    wait "$1"
}

# This namespace is the ISP. The queues are in a router, so that neither end feels them as its own.
lay_the_line() {
    mount -t tmpfs none /run
    ip netns add router
    ip netns add home
    ip link add core type veth peer name isp netns router
    ip -n router link add access type veth peer name wan0 netns home
    ip link set lo up
    ip address add 198.18.0.1/24 dev core
    ip link set core up
    ip route add default via 198.18.0.2
    ip -n router address add 198.18.0.2/24 dev isp
    ip -n router address add 198.18.1.1/24 dev access
    ip -n router link set isp up
    ip -n router link set access up
    ip netns exec router sh -c 'echo 1 >/proc/sys/net/ipv4/ip_forward'
    tc -n router qdisc add dev access root tbf rate 20mbit burst 15k latency 50ms
    tc -n router qdisc add dev isp root tbf rate 5mbit burst 15k latency 50ms
    ip -n home address add 198.18.1.2/24 dev wan0
    ip -n home link set wan0 up
    ip -n home route add default via 198.18.1.1
}

# An agent stores its boot's id. With a made-up one it has rebooted since, wherever it is tested.
hide_the_boot() {
    echo 00000000-0000-4000-8000-000000000000 >/run/boot_id
    mount --bind /run/boot_id /proc/sys/kernel/random/boot_id
}

make_tokens() {
    local role
    mkdir tokens
    for role in admin read-only peer; do
        operate token create --role "$role" --expires never --note "for the $role role" >"tokens/$role"
    done
    operate token create --role agent --expires never --uses 5 --label panel=main >tokens/agent
    operate token create --role admin --expires 1s >tokens/expired
    operate token create --role admin --expires never --note leaked >tokens/revoked
    operate token revoke "$(operate token list --json | jq -r 'select(.note == "leaked").id')"
}

apply_plan() {
    sed "s/START/$(utc "$start")/; s/END/$(utc "$end")/; s/BUDGET/$1/" "$recipe/plan.yaml" >/run/plan.yaml
    operate plan apply /run/plan.yaml "${@:2}"
}

have_joined() { operate agents --json | jq -es 'length == 2'; }
is_reported() { operate results --json "$@" | jq -es 'length > 0 and all(.outcome != "unreported")'; }
has_second_round() {
    linegauge-agent results --data agent --json | jq -es 'map(select(.task == "nowhere" and .ended)) | length == 2'
}

lay_the_line
hide_the_boot

linegauge serve --data controller --listen 198.18.0.1:8443 --pull-every 1s &
controller=$!
wait_until curl -sf --noproxy '*' http://127.0.0.1:9464/readyz
make_tokens
linegauge peer --listen 198.18.0.1 --join @tokens/peer --log error &

mkdir agent
echo 'budget: { daily: 2 GB, monthly: 20 GB }' >agent/config.yaml
ip netns exec home linegauge-agent run --data agent --name kitchen --join @tokens/agent --wan wan0 &
kitchen=$!
ip netns exec home linegauge-agent run --data revoked-agent --name barn --join @tokens/agent --methods latency &
barn=$!
wait_until have_joined

operate roster import "$recipe/roster.csv"
operate agents label kitchen firmware=1.10 trial=yes
operate agents label kitchen firmware=2.0 --remove trial
operate suppression add storm --label region=South --tag lag --stop-running
# A key in its grace would be listed only until some date.
operate keys rotate --grace 0

start=$(((EPOCHSECONDS + 10) / round * round + round))
end=$((start + 2 * round))
apply_plan '10 GB'
apply_plan '15 GB' --rollout 50%
operate plan rollout panel 100%

wait_until is_reported --agent kitchen
wait_until is_reported --agent barn
operate demand kitchen panel ping
wait_until is_reported --scheduled false
# The pseudonyms' key is made on first use.
operate export --format jsonl --pseudonymous >/dev/null
linegauge agents revoke barn --token @tokens/admin
stop "$barn"
stop "$controller"

wait_until has_second_round
wait_until has_passed "$end"
stop "$kitchen"

# Without its store, an agent starts from its identity alone.
find revoked-agent -mindepth 1 ! -name identity.json -delete
echo "--from $(utc "$start") --to $(utc "$end")" >period.txt
