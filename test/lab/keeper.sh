# Runs a server until it ends or standard input closes, which it does however the parent dies.
# Must lead its own process group: "kill 0" ends that group.

# sshd puts each connection in a session of its own, out of the group's reach.
descendants() {
  for child in $(cat /proc/"$1"/task/*/children 2>/dev/null || pgrep -P "$1" 2>/dev/null); do
    descendants "$child"
    echo "$child"
  done
}

exec 3<&0
"$@" </dev/null 3<&- &
server=$!
(
  read -r _ <&3
  kill -TERM "$server" $(descendants "$server") 2>/dev/null
  sleep 3 &
  trap 'kill -KILL $!; wait; exit' TERM
  wait
  kill -KILL 0
) &
watcher=$!
wait "$server"
# Reaped here, since a container may have no init to do it.
kill "$watcher"
wait "$watcher" 2>/dev/null
kill -KILL 0
