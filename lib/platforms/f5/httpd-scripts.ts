import type { Script } from "./shell.js";

// Each staging has a folder in /config/certwheel with the old pair, its paths, and a state:
// switching > serving > confirmed, or from any of those undoing > undone or stuck.
const PRELUDE = `mkdir -p /config/certwheel
cd /config/certwheel
key=/config/httpd/conf/ssl.key/certwheel-$id.key
cert=/config/httpd/conf/ssl.crt/certwheel-$id.crt
chain=/config/httpd/conf/ssl.crt/certwheel-$id.chain.crt
state() { cat "$id/state" 2>/dev/null || echo staged; }
note() { echo "$1" >"./$id/state.new" && mv -f "$id/state.new" "$id/state"; }
lock() { exec 9>lock && flock -w 50 9; }
matches() { [ "$(openssl x509 -noout -pubkey -in "$1")" = "$(openssl pkey -pubout -in "$2")" ]; }
`;

// Only the timer whose nonce is in "armed" acts, so none is ever signalled. It outlives the request in a process group
// of its own. httpd must not inherit the lock, and a restart that leaves processes on the port is cured by ending them.
const TIMER = `restart() { bigstart restart httpd || { killall -9 httpd; sleep 2; bigstart start httpd; }; } 9>&-
point() { tmsh modify sys httpd ssl-certfile "$1" ssl-certkeyfile "$2" ssl-certchainfile "$3"; }
fill() {
  cp -p "$at_cert" "$at_cert.new" && cp "$1" "$at_cert.new" && cp -p "$at_key" "$at_key.new" && cp "$2" "$at_key.new" &&
  mv -f "$at_key.new" "$at_key" && mv -f "$at_cert.new" "$at_cert" &&
  if [ "$at_chain" != none ] && [ ! "$at_chain" -ef "$at_cert" ] && [ -s "$3" ]; then cp "$3" "$at_chain"; fi
}
recall() { read -r how at_cert at_key at_chain <"./$id/before"; }
armed() { [ "$(cat armed 2>/dev/null)" = "$id $nonce" ]; }
undo() {
  note undoing
  recall && if [ "$how" = point ]; then point "$at_cert" "$at_key" "$at_chain"
  else fill "$id/old.crt" "$id/old.key" "$id/old.chain"; fi && { restart || restart; } &&
  { [ "$how" != point ] || tmsh save sys config partitions all 9>&-; } && note undone || note stuck
  rm -f armed
}
detach() { set -m; (set +e; trap '' HUP; umask 022; "$@") </dev/null >>"./$id/log" 2>&1 9>&- & set +m; }
timer() { sleep "$1"; lock; if armed; then undo; fi; }
arm() { echo "$id $nonce" >armed.new; detach timer "$1"; mv -f armed.new armed; }
`;

const script = (purpose: string, ...parts: string[]): Script => ({ purpose, text: PRELUDE + parts.join("") });

export const REQUEST = script(
  "make a key and its CSR",
  `mkdir -p "$id"
lock
[ -s "$key" ] || { openssl $generate >"./$id/key" 2>"./$id/log" || { cat "$id/log"; exit 1; }; cp "$id/key" "$key.new"; mv "$key.new" "$key"; }
rm -f "$id/key"
printf %s "$settings" >"./$id/request.cnf"
openssl req -new -sha256 -batch -key "$key" -config "$id/request.cnf"`,
);

export const INSTALL = script(
  "install the certificate",
  `if [ ! -s "$key" ]; then echo lost
elif ! matches "$upload" "$key"; then echo mismatch
else
  mkdir -p "$id"
  cp "$upload" "$cert.new"; chmod 644 "$cert.new"; mv -f "$cert.new" "$cert"
  [ -z "$issuers" ] || { cp "$issuers" "$chain.new"; chmod 644 "$chain.new"; mv -f "$chain.new" "$chain"; }
fi
rm -f "$upload" "$issuers"`,
);

export const ACTIVATE = script(
  "switch httpd to the new pair",
  TIMER,
  `serve() { sleep 1; restart; result=$?; lock; if ! armed; then :; elif [ $result = 0 ]; then note serving; else undo; fi; }
lock
openssl x509 -noout -in "$cert"
matches "$cert" "$key" || { echo "$cert does not match its key"; exit 1; }
case $(state) in staged | undone)
  cp "$at_cert" "$id/old.crt"; cp "$at_key" "$id/old.key"
  [ "$at_chain" = none ] || cp "$at_chain" "$id/old.chain"
  echo "$how $at_cert $at_key $at_chain" >"./$id/before"
esac
recall
note switching
: >"./$id/log"
arm "$seconds"
[ -s "$chain" ] || chain=none
$how "$cert" "$key" "$chain"
detach serve`,
);

export const STATE = script("say how the switch went", 'state; cat "$id/log" 2>/dev/null || :');

// Saved only now, so that a unit that reboots, and so loses its timer, comes up with the old paths.
export const CONFIRM = script(
  "keep the new pair",
  `lock
case $(state) in serving | confirmed) ;; *) echo "the switch is $(state): revert_after_seconds may be too short"; exit 1 ;; esac
read -r how _ <"./$id/before"
[ "$how" != point ] || tmsh save sys config partitions all 9>&-
case $(cat armed 2>/dev/null) in "$id "*) rm armed ;; esac
note confirmed`,
);

export const GO_BACK = script(
  "go back to the old pair",
  TIMER,
  `lock
case $(state) in staged | undone) ;; *) note undoing; arm 1 ;; esac`,
);

const REMOVAL = `remove() {
  for used in $live; do case $used in */certwheel-$1.*) return ;; esac; done
  rm -f /config/httpd/conf/ssl.key/certwheel-$1.* /config/httpd/conf/ssl.crt/certwheel-$1.*
  rm -rf "./$1"
}
lock
`;

// A pair that was never switched to may be another asset's, still waiting for its certificate.
export const CLEAN_UP = script(
  "remove older pairs",
  REMOVAL,
  `live="$live $(cat "$id/before")"
for file in */before; do [ "\${file%/*}" = "$id" ] || remove "\${file%/*}"; done`,
);

export const DISCARD = script(
  "remove the unused pair",
  REMOVAL,
  'case $(state) in staged | undone) remove "$id" ;; esac',
);
