#!/usr/bin/env bash
# Installs, runs, upgrades and purges the packages in /mnt/1 and /mnt/2, as docs/guides/installing.md has it.
set -euxo pipefail
trap 'journalctl --no-pager --lines=60' ERR
declare -ra services=(linegauge-controller linegauge-peer linegauge-agent)

operator() { linegauge "$@" --config /etc/linegauge/controller.yaml; }
processes() { systemctl show --value --property=MainPID "${services[@]}" | grep .; }
# shellcheck source=tests/packages/waiting.sh
. /mnt/waiting.sh

# A container image may forbid packages to start their services, or to have manual pages.
rm -f /usr/sbin/policy-rc.d /etc/dpkg/dpkg.cfg.d/*
dpkg --install /mnt/1/*.deb
[ "$(systemctl is-active "${services[@]}" | xargs)" = "active inactive inactive" ]
test -f /usr/share/man/man1/linegauge-plan-apply.1.gz -a -f /usr/share/man/man1/linegauge-agent-run.1.gz
for program in linegauge linegauge-agent; do bash -n "/usr/share/bash-completion/completions/$program.bash"; done
for service in "${services[@]}"; do
    systemd-analyze verify --recursive-errors=no --man=no "$service.service"
    systemd-analyze security --offline=true --threshold=20 "$service.service" | tail -n 1
done

for role in peer agent; do
    eventually operator token create --role "$role" >/mnt/token
    install -m 640 -g "linegauge-$role" /mnt/token "/etc/linegauge/$role.token"
    systemctl enable --now "linegauge-$role"
done
operator plan apply /mnt/plan.yaml
eventually has_more_than 0
[ "$(processes | xargs -I{} stat -c %U /proc/{} | xargs)" = "${services[*]}" ]
linegauge-agent status --config /etc/linegauge/agent.yaml | grep "revision 1"

rm /etc/linegauge/agent.token
systemctl reload linegauge-agent
echo "retention: 400d" >>/etc/linegauge/controller.yaml
before=$(processes)
dpkg --install /mnt/2/*.deb
[ "$(echo "$before" | cat - <(processes) | sort -u | wc -l)" = 6 ]
grep -x "retention: 400d" /etc/linegauge/controller.yaml
count=$(results)
eventually has_more_than "$count"
[ "$(operator agents --json | wc -l)" = 1 ]

before=$(processes)
dpkg --purge "${services[@]}" linegauge
for process in $before; do test ! -e "/proc/$process"; done
test ! -e /etc/linegauge -a ! -e /var/lib/linegauge-agent -a ! -e /usr/bin/linegauge
test -f /var/lib/linegauge/records.db
[ -z "$(find /etc/systemd /lib/systemd -name 'linegauge*')" ]
