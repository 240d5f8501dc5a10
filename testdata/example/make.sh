#!/bin/sh
# Makes repo/ afresh with real restic: three snapshots, of which the latest equals files/.
# RESTIC names the program; the default is the module's tool.
set -eu
cd "$(dirname "$0")"
example=$PWD
restic=${RESTIC:-$(go tool -n restic)}
unset RESTIC_REPOSITORY_FILE RESTIC_PASSWORD_COMMAND
export RESTIC_REPOSITORY="$example/repo" RESTIC_PASSWORD_FILE="$example/password" TZ=UTC

restic() { "$restic" --no-cache --quiet "$@"; }

# Snapshots record this path.
source=/tmp/example
mkdir "$source"
trap 'rm -rf "$source"' EXIT

# snapshot DAY TAG NAME... backs up those parts of files/.
snapshot() (
	day=$1 tag=$2
	shift 2
	cd "$example/files"
	cp -R "$@" "$source"
	cd "$source"
	chmod -R u=rwX,go=rX .
	find . -exec touch -d "${day}T09:00:00" {} +
	restic backup --host example --tag "$tag" --time "$day 12:00:00" .
)

rm -rf repo
restic init
# The first key names this machine and user in plain text.
first_key=$(ls repo/keys)
restic key add --host example --user example --new-password-file password
restic --key-hint "$(ls repo/keys | grep -v "$first_key")" key remove "$first_key"

snapshot 2026-01-05 weekly welcome.txt notes
snapshot 2026-01-06 daily recipes
snapshot 2026-01-07 daily site bin
restic check --read-data

# Leave what a clone has: git keeps neither empty directories nor restic's modes.
find repo -type d -empty -delete
chmod -R u=rwX,go=rX repo
