#!/usr/bin/env bash
# Runs a command in a network namespace of its own, which has only loopback and ends with it.
# Where none can be made, the command runs all the same and is told why. See network.ts.
set -u
unset RCT_TEST_NAMESPACE RCT_TEST_NO_NAMESPACE
PATH=$PATH:/usr/sbin:/sbin

# Without root, a user namespace gives the right to set rules.
unshare=(unshare --net)
((EUID == 0)) || unshare+=(--map-root-user)

if ! reason=$("${unshare[@]}" sh -c 'ip link set lo up && nft add table ip trial' 2>&1); then
  RCT_TEST_NO_NAMESPACE=${reason:-unshare failed} exec "$@"
fi
# shellcheck disable=SC2016
exec "${unshare[@]}" sh -c \
  'ip link set lo up && RCT_TEST_NAMESPACE=$(readlink /proc/self/ns/net) exec "$@"' sh "$@"
