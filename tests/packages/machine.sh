#!/usr/bin/env bash
# Boots systemd on a throwaway copy of this machine, with no network but loopback, and runs a script there.
# usage: unshare --mount machine.sh SCRIPT FOLDER, where the script finds the folder at /mnt
set -euo pipefail
declare -r script=$1 shared=$2

cp "$script" "$shared/script"
cp "$(dirname "$0")/waiting.sh" "$shared"
cat >"$shared/trial.service" <<'END'
[Unit]
SuccessAction=exit-force
FailureAction=exit-force
[Service]
Type=oneshot
ExecStart=/bin/bash /mnt/script
TimeoutStartSec=240
StandardOutput=append:/mnt/log
END

# systemd-nspawn will not take / itself. The mount is read-only, and ends with this script's namespace.
root=/run/linegauge-trial
mount -t tmpfs none /run
mount --mkdir --bind --read-only / "$root"

# This machine's own services are left out, by an empty /etc/systemd/system.
status=0
systemd-nspawn --quiet --boot --directory="$root" --volatile=overlay --private-network --register=no --keep-unit \
    --link-journal=no --console=passive --bind="$shared:/mnt" --tmpfs=/etc/systemd/system \
    --bind-ro="$shared/trial.service:/etc/systemd/system/trial.service" \
    --system-call-filter=@clock --machine=trial -- \
    systemd.unit=trial.service systemd.show_status=no || status=$?
cat "$shared/log"
exit "$status"
