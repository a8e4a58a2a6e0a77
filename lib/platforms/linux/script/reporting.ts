/** What the script prints. `reply.ts` reads it. */
export const REPORTING = `
say() { printf 'certwheel:%s\\n' "$*"; }

finish() {
  [ -z "$ticket" ] || rm -f "$ticket"
  say end
  exit "$1"
}

fail() { say fail "$@"; finish 1; }

must() { "$@" || fail command "$1"; }

# The end of a command's output, without anything that looks like the body of a key.
say_tail() {
  tail -n 15 "$1" | cut -c 1-240 | {
    hiding=
    while IFS= read -r line || [ -n "$line" ]; do
      word=\${line##*[ :]}
      word=\${word%[![:print:]]}
      case $word in
        '' | *[!A-Za-z0-9+/=]*) hiding= ;;
        *) [ \${#word} -lt 60 ] && [ "$word" = "\${word%=}" ] || hiding=1 ;;
      esac
      [ -n "$hiding" ] || say log "$line"
    done
  }
}
`;
