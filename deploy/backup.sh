#!/bin/sh
# Copies a data folder, whether or not its server is running. The order matters.
set -eu
[ $# -eq 2 ] || { echo "usage: $0 DATA NEW-FOLDER" >&2; exit 2; }
# With ./ in front, a relative path cannot be taken for an option.
case $1 in /*) data=$1 ;; *) data=./$1 ;; esac
case $2 in /*) backup=$2 ;; *) backup=./$2 ;; esac
[ -f "$data/audit/checkpoint" ] || { echo "$0: $1 holds no audit log; with --database, use pg_dump" >&2; exit 2; }
[ ! -e "$backup" ] || { echo "$0: $2 exists already" >&2; exit 2; }

# Under another name until it is complete, so that half a backup is not taken for one.
umask 077
partial=$(mktemp -d "${backup%/}.partial.XXXXXX")
trap 'rm -rf "$partial"' EXIT
mkdir "$partial/audit" "$partial/revisions"

copy_to() {
  folder=$1
  shift
  for file; do
    # Archiving may remove a file meanwhile. That is checked below.
    [ ! -e "$file" ] || cp -p "$file" "$partial/$folder" || [ ! -e "$file" ]
  done
}

cp -RLp "$data/keys" "$partial"
[ -e "$data/workload-api.json" ] || cp -RLp "$data/identity" "$partial"
archived() { [ ! -e "$data/audit/cut.checkpoint" ] || cat "$data/audit/cut.checkpoint"; }
archived_at_first=$(archived)
# Checkpoints first: one that is newer than the segments makes the log look cut.
copy_to audit "$data/audit/checkpoint" "$data"/audit/*.checkpoint
copy_to audit "$data"/audit/*.jsonl "$data"/audit/*.torn-*
# After the log, so that every record's policy is there.
copy_to revisions "$data"/revisions/*.json
[ "$(archived)" = "$archived_at_first" ] || { echo "$0: part of the log was archived meanwhile; try again" >&2; exit 1; }

copy_to . "$data/passwords" "$data/workload-api.json"
if [ -d "$data/global" ]; then
  mkdir "$partial/global"
  # The serial first: one that is newer than the bundle makes the bundle look rolled back.
  copy_to global "$data/global/accepted.json" "$data/global/bundle"
fi

# A copy is whole if no write is under way after it, and the file is still the same.
tries=0
while cp -p "$data/grants.db" "$partial"; [ -e "$data/grants.db-journal" ] || ! cmp -s "$data/grants.db" "$partial/grants.db"; do
  tries=$((tries + 1))
  [ "$tries" -lt 30 ] || { echo "$0: grants.db is being written; try again, or after a crash start the server first" >&2; exit 1; }
  sleep 1
done

mv "$partial" "$backup"
