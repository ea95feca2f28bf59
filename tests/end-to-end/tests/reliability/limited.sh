#!/usr/bin/env bash
# Runs $LIMITED_BINARY under `ulimit $LIMITED_BY`.
set -euo pipefail
read -r -a limits <<<"$LIMITED_BY"
ulimit "${limits[@]}"
exec "$LIMITED_BINARY" "$@"
