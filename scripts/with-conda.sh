#!/usr/bin/env bash
# Runs a command with a package of conda-forge first on PATH. It needs micromamba.
#
#   scripts/with-conda.sh nodejs=24 npm test
#   scripts/with-conda.sh postgresql npm run test:postgres
set -euo pipefail
[ $# -ge 2 ] || { echo "usage: $0 PACKAGE[=VERSION] COMMAND..." >&2 && exit 2; }

# Not in the tool cache: PostgreSQL is run as "nobody", who may not be able to enter the home folder.
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
chmod 755 "$folder"
micromamba create --yes --quiet --prefix "$folder/env" --override-channels --channel conda-forge "$1"
echo "Using $(basename "$folder/env/conda-meta/${1%%=*}"-[0-9]*.json .json)" >&2

shift
PATH=$folder/env/bin:$PATH "$@"
