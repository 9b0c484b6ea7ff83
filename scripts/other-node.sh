#!/usr/bin/env bash
# other-node.sh [MAJOR [FILE...]]: runs `npm test`, or just these test files, on another Node.
# That Node comes from conda-forge. Where it cannot be had, the run is reported as skipped.
set -euo pipefail
cd "$(dirname "$0")/.."

# The newest Node of which conda-forge has a long-term support (LTS) build.
major=${1:-24}
if [[ ! $major =~ ^[0-9]+$ ]]; then
  echo "Give the major version of Node first, such as 24." >&2
  exit 2
fi
home=${XDG_CACHE_HOME:-$HOME/.cache}/rct/node/$major

skip() {
  echo "skipped  Node $major: $1"
  exit 0
}

# The marker is written last, so an installation that was cut short is made again.
if [[ ! -f $home/.complete ]]; then
  command -v micromamba >/dev/null || skip 'micromamba is not installed'
  rm -rf "$home"
  timeout 300 micromamba create --quiet --yes --prefix "$home" \
    --override-channels --channel conda-forge "nodejs=$major" >&2 ||
    skip 'it could not be downloaded'
  touch "$home/.complete"
fi

# The folder also holds programs such as openssl, which must not replace the system's.
mkdir -p "$home/only-node"
ln -sf ../bin/node "$home/only-node/node"
export PATH=$home/only-node:$PATH
version=$(node --version)
if [[ $version != "v$major".* ]]; then
  echo "$home holds Node $version. Remove that folder." >&2
  exit 1
fi
echo "-- Node $version"
(($# > 1)) || exec npm test
node scripts/setup.js
exec npx mocha "${@:2}"
