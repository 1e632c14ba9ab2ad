# shellcheck shell=bash
# For a trial that has defined `operator` as the command that reaches its controller.

results() { operator results --json | grep -c '"max_bps":[0-9]'; }
has_more_than() { [ "$(results)" -gt "$1" ]; }
eventually() {
    for _ in $(seq 200); do "$@" && return; sleep 0.5; done
    return 1
}
