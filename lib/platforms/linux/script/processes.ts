/** The lock, and the operator's commands with their time limit. */
export const PROCESSES = `
# Sleeps for 10 to 99 hundredths of a second, or 1 at first, and takes that from $left.
nap() {
  if [ "$1" -lt 10 ]; then span=0.0$1; else span=0.$1; fi
  if sleep "$span" 2>/dev/null; then left=$((left - $1)); else sleep 1; left=$((left - 100)); fi
}

# Sets $parent, and $born, which tells a process from a later one with its id. Fails if it is dead.
examine() {
  parent= born=0
  [ -d /proc/self ] || { kill -0 "$1" 2>/dev/null; return; }
  { read -r line <"/proc/$1/stat"; } 2>/dev/null || return 1
  set -- \${line##*") "}
  parent=$2 born=\${20}
  [ "$1" != Z ]
}

# Each contender leaves a ticket, and goes on if it sees no other living one. A ticket names one process for
# ever, so removing a dead one cannot take the lock from anybody.
lock() {
  make_folder "$store/lock"
  examine $$
  ticket=$store/lock/$$-$born
  left=$((lock_seconds * 100))
  while :; do
    mark "$ticket"
    rival=
    for other in "$store"/lock/*-*; do
      [ "$other" != "$ticket" ] || continue
      name=\${other##*/}
      if examine "\${name%-*}" && [ "$born" = "\${name#*-}" ]; then rival=\${name%-*}; else rm -f "$other"; fi
    done
    [ -n "$rival" ] || return 0
    rm -f "$ticket"
    [ "$left" -gt 0 ] || fail locked "$rival"
    nap $((5 + ($$ + left) % 23))
  done
}

kill_tree() {
  kill -s STOP "$1" 2>/dev/null
  for process in /proc/[0-9]*; do
    if examine "\${process#/proc/}" && [ "$parent" = "$1" ]; then kill_tree "\${process#/proc/}"; fi
  done
  kill -s KILL "$1" 2>/dev/null
}

# run LABEL COMMAND...: for at most $left. Output goes to a file, so that a daemon which the command starts
# cannot hold the connection open.
run() {
  label=$1
  shift
  output=$pair/private/output
  [ ! -e "$output" ] || rm -f "$output"
  (
    umask "$login_umask"
    export PATH="$PATH:/usr/local/sbin:/usr/sbin:/sbin"
    export CERTWHEEL_SYSTEM_NAME="$system_name" CERTWHEEL_COMMON_NAME="$common_name"
    export CERTWHEEL_CERT_PATH="$cert_path" CERTWHEEL_KEY_PATH="\${key_path:-$cert_path}"
    exec "$@"
  ) </dev/null >"$output" 2>&1 &
  child=$! naps=0 status=
  while kill -0 "$child" 2>/dev/null; do
    if [ "$left" -le 0 ]; then status=timeout; kill_tree "$child"; break; fi
    naps=$((naps + 1))
    nap $((naps < 20 ? 1 : 10))
  done
  [ -n "$status" ] || { wait "$child"; status=$?; }
  if [ "$status" != 0 ]; then
    say failed "$status" "$label"
    say_tail "$output"
  fi
  rm -f "$output"
  [ "$status" = 0 ]
}

run_command() {
  left=$((command_seconds * 100))
  [ -z "$2" ] || run "$1" sh -c "$2"
}

has_hooks() {
  [ -n "$1" ] || return 1
  for hook in "$1"/*.sh; do [ ! -f "$hook" ] || return 0; done
  return 1
}

run_hooks() {
  has_hooks "$1" || return 0
  left=$((command_seconds * 100))
  for hook in "$1"/*.sh; do
    [ -f "$hook" ] || continue
    if [ -x "$hook" ]; then run "hook $hook" "$hook"; else run "hook $hook" sh "$hook"; fi || return 1
  done
}
`;
