#!/usr/bin/env bash
# Runs test/matrix/ on each server, or on those named. `default` is the one that `npm test` uses.
# A build that cannot be downloaded is skipped. One that is there and fails, fails the run.
set -uo pipefail
cd "$(dirname "$0")/.." || exit 1

names=("$@")
((${#names[@]} > 0)) || names=(default redis-6 redis-8 redis-newest valkey-8 valkey-9)
UNAVAILABLE=3

server_named() {
  if [[ $1 == default ]]; then
    node --import=tsx/esm scripts/server.ts --print
  else
    bash scripts/get-server.sh "$1"
  fi
}

version_of() {
  "$1" --version | cut -d ' ' -f 1-3 | sed 's/ server v=/ /'
}

# The servers that users of this one upgrade, go back or switch to. A random keyspace goes to each.
destinations_of() {
  case $1 in
    redis-6) echo redis-7 valkey-8 ;;
    default | redis-7) echo redis-newest valkey-9 ;;
    redis-8) echo redis-newest valkey-8 ;;
    redis-newest) echo redis-7 valkey-9 ;;
    valkey-8) echo valkey-9 ;;
    valkey-9) echo redis-newest ;;
  esac
}

# The partition tests run on the default server, which has no atomic migration.
cut_atomic_moves() {
  [[ $1 == redis-newest || $1 == valkey-9 ]] || return 0
  RCT_SERVER=$2 bash test/support/isolated.sh npx mocha test/partitions/atomic.test.ts
}

# Cross-version tests get this as their second server, and skip themselves without it.
redis7=$(server_named redis-7) || redis7=
results=()
status=0

for name in "${names[@]}"; do
  server=$(server_named "$name")
  case $? in
    0) ;;
    "$UNAVAILABLE") results+=("skipped  $name: it could not be downloaded") && continue ;;
    *) results+=("FAILED   $name: it could not be set up") && status=1 && continue ;;
  esac
  version=$(version_of "$server")
  other=(-u RCT_OTHER_SERVER)
  if [[ -n $redis7 && $(version_of "$redis7") != "$version" ]]; then
    other=("RCT_OTHER_SERVER=$redis7")
  fi
  destinations=
  for next in $(destinations_of "$name"); do
    if path=$(server_named "$next"); then
      destinations+="$name to $next=$path"$'\n'
    else
      results+=("skipped  $name to $next: $next could not be set up")
    fi
  done
  other+=("RCT_DESTINATIONS=$destinations")
  printf '\n-- %s: %s\n' "$name" "$version"
  if env "${other[@]}" "RCT_SERVER=$server" npx mocha --parallel --jobs 4 test/matrix &&
    cut_atomic_moves "$name" "$server"; then
    results+=("passed   $name: $version")
  else
    results+=("FAILED   $name: $version")
    status=1
  fi
done

printf '%s\n' "${results[@]}"
exit "$status"
