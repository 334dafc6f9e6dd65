#!/usr/bin/env bash
# Prints the path of each named program that the benchmark or the tests need. It looks in the tool cache, in ./.cache
# and on PATH. With --install, what is missing goes into the tool cache, which needs no root and starts no service.
#
#   scripts/tool.sh [--install] redis-server rabbitmq-server nats-server grpcurl
set -euo pipefail

cache=${WAYBILL_TOOLS:-${XDG_CACHE_HOME:-$HOME/.cache}/waybill}
checkout=$(cd "$(dirname "$0")/.." && pwd)

has() { command -v "$1" >/dev/null; }

# NATS before 2.10 has no `sync_interval`, so it cannot sync before it confirms.
usable() {
  [ -x "$2" ] || return 1
  # The kubectl of a cloud's SDK may be a wrapper that first asks the current cluster for its version.
  [ "$1" != kubectl ] || [[ $2 == "$cache"/* ]] || return 1
  [ "$1" != nats-server ] || ! "$2" --version | grep -Eq 'v([01]\.|2\.[0-9]\.)'
}

locate() {
  local path
  for path in {"$cache","$checkout/.cache"}/"$1"/{bin,usr/bin,usr/sbin}/"$1" "$checkout/.cache/$1" \
    "/usr/lib/rabbitmq/bin/$1" "$(command -v "$1" || true)" "/usr/sbin/$1"; do
    if [ -f "$path" ] && usable "$1" "$path"; then echo "$path" && return; fi
  done
  return 1
}

from_conda() {
  local conda
  for conda in micromamba mamba conda; do
    if has $conda; then
      $conda create --yes --quiet --prefix "$cache/$1" --override-channels --channel conda-forge "${3:-$1}=$2"
      return
    fi
  done
  return 1
}

# Unpacks Debian 13's package from the mirror that this machine already uses, and leaves the system's apt state alone.
from_debian_13() {
  has apt-get || return 1
  local mirror work options
  mirror=$(grep -rhoE 'https?://[^ ]+/debian/?( |$)' /etc/apt/sources.list /etc/apt/sources.list.d 2>/dev/null | head -n 1)
  [ -n "$mirror" ] || return 1
  work=$(mktemp -d)
  mkdir -p "$work/lists/partial"
  echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" >"$work/sources.list"
  options=(-qq -o "Dir::Etc::SourceList=$work/sources.list" -o Dir::Etc::SourceParts=- -o "Dir::State::Lists=$work/lists"
    -o "Dir::Cache=$work" -o "APT::Sandbox::User=$(id -un)")
  (cd "$work" && apt-get "${options[@]}" update && apt-get "${options[@]}" download "$1" && dpkg-deb -x ./*.deb "$cache/$1")
  rm -rf "$work"
}

install() {
  mkdir -p "$cache"
  case $1 in
    redis-server) from_conda "$1" 8.8 ;;
    rabbitmq-server) from_conda "$1" 4.2 ;;
    grpcurl) from_conda "$1" 1.9 ;;
    prometheus) from_conda "$1" 2.34 ;;
    kubectl) from_conda "$1" 1.34 kubernetes-client ;;
    nats-server) from_debian_13 "$1" ;;
    *) return 1 ;;
  esac
}

may_install=false
if [ "${1:-}" = --install ]; then may_install=true && shift; fi

for name in "$@"; do
  locate "$name" && continue
  if $may_install; then
    echo "Installing $name into $cache" >&2
    install "$name" >&2 || true
    locate "$name" && continue
  fi
  case $name in
    nats-server) cure="Put version 2.10 or later on PATH or, on Debian," ;;
    *) cure="Put it on PATH or, with micromamba or conda installed," ;;
  esac
  echo "$name was not found. $cure run: scripts/tool.sh --install $name" >&2
  exit 1
done
