#!/bin/sh
# Runs all tests with the given flags, and ends by naming those that were skipped.
set -u
cd "$(dirname "$0")/.." || exit 1
HAMDS_BUILD_DIR=$(mktemp -d) || exit 1
HAMDS_SKIP_LOG=$HAMDS_BUILD_DIR/skipped
export HAMDS_BUILD_DIR HAMDS_SKIP_LOG
trap 'rm -rf "$HAMDS_BUILD_DIR"' EXIT
: >"$HAMDS_SKIP_LOG"

"${GO:-go}" test -count=1 -timeout 30m "$@" ./...
status=$?

# The disk journal's crash tests and the simulator are left out of a build with the race detector.
case " $* " in *" -race "*) "${GO:-go}" test -count=1 ./journal/disk ./internal/sim || status=1 ;; esac

if [ -s "$HAMDS_SKIP_LOG" ]; then
	echo
	echo "Skipped on this machine:"
	sort -u "$HAMDS_SKIP_LOG" | sed 's/^/  /'
fi
exit $status
