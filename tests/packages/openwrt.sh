#!/usr/bin/env bash
# Runs the init script in BusyBox's shell, with stand-ins for UCI and procd, through a firmware upgrade.
set -euxo pipefail
trap 'cat /mnt/*.log' ERR

install /mnt/linegauge /mnt/linegauge-agent /usr/bin
useradd --system linegauge
linegauge serve --data /mnt/controller --listen 127.0.0.1:8443 2>/mnt/controller.log &
linegauge peer --open 2>/mnt/peer.log &
operator() { linegauge "$@" --data /mnt/controller; }
# shellcheck source=tests/packages/waiting.sh
. /mnt/waiting.sh

eventually operator token create --uses 1 >/mnt/token
operator plan apply /mnt/plan.yaml
cat /mnt/openwrt/files/linegauge.config - >/mnt/uci <<END
option enabled 1
option join $(cat /mnt/token)
list methods latency
list methods capacity
END

cat >/mnt/procd <<'END'
config() { :; }
option() { eval "uci_$1=\$2"; }
list() { eval "list_$1=\"\$list_$1 $2\""; }
config_load() { . /mnt/uci; }
config_get() { eval "$1=\$uci_$3"; }
config_get_bool() { config_get "$@"; }
config_list_foreach() { eval "for item in \$list_$2; do $3 \$item; done"; }
procd_open_instance() { :; }
procd_set_param() { name=$1; shift; eval "procd_$name=\$*"; }
procd_append_param() { export "$2"; }
procd_close_instance() { exec setpriv --reuid "$procd_user" --regid "$procd_user" --clear-groups $procd_command; }
. /mnt/openwrt/files/linegauge.init
start_service
END
busybox sh /mnt/procd 2>/mnt/agent.log &
eventually has_more_than 0
grep -z -x LINEGAUGE_METHODS=latency,capacity "/proc/$!/environ"
grep -z -x "LINEGAUGE_STORAGE=1 MB" "/proc/$!/environ"
kill $! && wait $!

tar --create --file /mnt/kept.tar --files-from /mnt/openwrt/files/linegauge.keep
rm -r /etc/linegauge
tar --extract --directory / --file /mnt/kept.tar
usermod --uid 31234 linegauge
before=$(results)
busybox sh /mnt/procd 2>>/mnt/agent.log &
eventually has_more_than "$before"
[ "$(operator agents --json | wc -l)" = 1 ]
[ "$(operator results --json | grep -c store-lost)" = 0 ]
