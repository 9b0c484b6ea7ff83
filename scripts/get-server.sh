#!/usr/bin/env bash
# Unpacks a Redis or Valkey build from another Debian suite into a cache folder, with the libraries
# that it needs, and prints the path of its server. Its CLI and benchmark tool lie beside that.
# Nothing is installed. Exits 3 if the build cannot be downloaded, and 1 if it does not run.
#
#   RCT_SERVER=$(scripts/get-server.sh valkey-9) npm test
set -euo pipefail

case "${1:-}" in
  redis-6) family=redis suites=(bullseye) ;;
  redis-7) family=redis suites=(bookworm) ;;
  redis-8) family=redis suites=(trixie) ;;
  redis-newest) family=redis suites=(experimental sid) ;;
  valkey-8) family=valkey suites=(trixie) ;;
  valkey-9) family=valkey suites=(sid) ;;
  *)
    echo "usage: $0 redis-6|redis-7|redis-8|redis-newest|valkey-8|valkey-9" >&2
    exit 2
    ;;
esac
name=$1
home=${XDG_CACHE_HOME:-$HOME/.cache}/rct/servers/$name

unavailable() {
  echo "Cannot download $name: $1" >&2
  exit 3
}

# The system's own Debian mirror, from either format of apt's sources.
find_mirror() {
  cat /etc/apt/sources.list /etc/apt/sources.list.d/debian.sources 2>/dev/null |
    grep -E '^(deb|URIs:) ' | grep -oE '[a-z+]+:/[^ ]+' | grep -v security | head -n 1
}

download() {
  local keyring=/usr/share/keyrings/debian-archive-keyring.gpg mirror suite
  mirror=$(find_mirror) || true
  [[ -n $mirror && -f $keyring ]] || unavailable 'this is not a Debian system.'
  mkdir -p "$draft"/apt/{lists,cache/archives}/partial
  for suite in "${suites[@]}"; do
    echo "deb [signed-by=$keyring] $mirror $suite main"
  done >"$draft/apt/sources.list"
  # With no record of what is installed, apt fetches every library, the C library included.
  local apt=(timeout 120 apt-get -qq -o "Dir::Etc::sourcelist=$draft/apt/sources.list"
    -o Dir::Etc::sourceparts=- -o "Dir::State::lists=$draft/apt/lists" -o "Dir::Cache=$draft/apt/cache"
    -o Dir::State::status=/dev/null -o Debug::NoLocking=true -o APT::Sandbox::User=root)
  "${apt[@]}" update >&2 || unavailable "the lists of ${suites[*]} are not to be had."
  "${apt[@]}" install --download-only --no-install-recommends -t "${suites[0]}" "$family-tools" >&2 ||
    unavailable "$family-tools is not to be had from ${suites[0]}."
}

unpack() {
  local archive loader libraries tool
  for archive in "$draft"/apt/cache/archives/{lib*,lua*,zlib*,"$family"-*}.deb; do
    if [[ -f $archive ]]; then dpkg-deb --extract "$archive" "$draft/root"; fi
  done
  rm -rf "$draft/apt"
  # Debian ships the server as the check-rdb program, which picks its job by the name it is run by.
  ln -sf "$family-check-rdb" "$draft/root/usr/bin/$family-server"
  loader=$(cd "$draft/root" && find . -name 'ld-linux*.so.*' -path '*-linux-gnu/*' -print -quit)
  libraries=$(cd "$draft/root" && find . -maxdepth 3 -type d -name '*-linux-gnu' -printf "\$root/%P:")
  mkdir "$draft/bin"
  for tool in server cli benchmark; do
    cat >"$draft/bin/$family-$tool" <<LAUNCHER
#!/bin/sh
root=\${0%/*}/../root
exec "\$root/$loader" --library-path "${libraries%:}" "\$root/usr/bin/$family-$tool" "\$@"
LAUNCHER
    chmod +x "$draft/bin/$family-$tool"
  done
}

if [[ ! -x $home/bin/$family-server ]]; then
  mkdir -p "${home%/*}"
  draft=$(mktemp -d "$home.partial-XXXXXX")
  trap 'rm -rf "$draft"' EXIT
  download
  unpack
  "$draft/bin/$family-server" --version >/dev/null || exit 1
  # Another run may have finished first, which is as good.
  mv -T "$draft" "$home" 2>/dev/null || [[ -x $home/bin/$family-server ]]
fi
echo "$home/bin/$family-server"
