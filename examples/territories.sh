#!/usr/bin/env bash
# Starts two territories and a gateway on this machine, and sends orders from one end of the site to the other:
#
#   Europe: Paris - Berlin  ==gateway==  Boston :America
#
# It needs `waybill` on the PATH. At a terminal, the site then stays up until you press Enter.
set -euo pipefail
cd "$(dirname "$0")"

data=$(mktemp -d)
servers=()
stop() {
  kill "${servers[@]}" 2>/dev/null || true
  wait
  rm -rf "$data"
}
trap stop EXIT

# Starts a server on a free port, and sets a variable of its Broker's name to BROKER@HOST:PORT.
serve() {
  local log=$data/$1.log address=
  touch "$log"
  waybill serve --broker "$1" --data "$data/$1" --listen 127.0.0.1:0 --http off >>"$log" 2>&1 &
  servers+=($!)
  until [ -n "$address" ]; do
    kill -0 $! 2>/dev/null || { cat "$log" >&2 && exit 1; }
    sleep 0.1
    address=$(sed -n 's/^listening on //p' "$log")
  done
  printf -v "$1" %s "$1@$address"
}

serve Paris
serve Berlin
serve Boston

# Berlin gets its definitions by joining. Territories share nothing but what a gateway lists, so Boston needs its own.
waybill --server "$Paris" config apply orders.adl
waybill --server "$Paris" territory create Europe
waybill --server "$Berlin" territory join "$Paris"
waybill --server "$Boston" config apply orders.adl
waybill --server "$Boston" territory create America

# Each side makes its own end of the gateway, and says what may cross it.
waybill --server "$Berlin" gateway create America "$Boston"
waybill --server "$Boston" gateway create Europe "$Berlin"
waybill --server "$Berlin" gateway share America Store::Order --out --filter 'total > 500'
waybill --server "$Boston" gateway share Europe Store::Order --in

waybill --server "$Boston" client create shipping --group warehouses
waybill --server "$Boston" client subscribe shipping Store::Order

echo
waybill --server "$Paris" topology
echo

# Of these four orders, the two large ones reach Boston. Their envelopes show the way that they took.
waybill --server "$Paris" publish Store::Order orders.jsonl --group checkouts
waybill --server "$Boston" receive shipping --count 2

if [ -t 0 ]; then
  read -rp "Try \"waybill --server $Berlin gateway show America\" in another terminal. Enter stops the site. "
fi
