/**
 * The steps that change the host. Marks in the staged pair's folder carry the progress from one to the next:
 * `armed` (installed, and neither rolled back nor settled since), `begun` (pre hooks started), `back` (names the pair
 * to go back to), `checked` (a service may have loaded it), `posted` (post hooks started) and `settled` (cleaned up).
 */
export const STEPS = `
step_request() {
  find_obstacles fail
  lock
  make_pair "$id"
  make_private "$pair"
  make_private "$key_home/$id"
  if [ ! -s "$staged_key" ] || ! public_of_key "$staged_key" >/dev/null; then
    case $key_type in
      rsa*) set -- RSA -pkeyopt "rsa_keygen_bits:\${key_type#rsa}" ;;
      ec256) set -- EC -pkeyopt ec_paramgen_curve:prime256v1 -pkeyopt ec_param_enc:named_curve ;;
      ec384) set -- EC -pkeyopt ec_paramgen_curve:secp384r1 -pkeyopt ec_param_enc:named_curve ;;
    esac
    noise=$(openssl genpkey -algorithm "$@" 2>&1 >"$staged_key.new") || { echo "$noise" >&2; fail command openssl; }
    must mv -f "$staged_key.new" "$staged_key"
  fi
  put "$pair/request.cnf" "[req]
distinguished_name = subject
req_extensions = extensions
[subject]
[extensions]
subjectAltName = $alt_names"
  csr=$(openssl req -new -sha256 -key "$staged_key" -config "$pair/request.cnf" -subj "$subject") ||
    fail command openssl
  printf '%s\\n' "$csr" | while read -r line; do say csr "$line"; done
}

step_install() {
  find_obstacles fail
  [ -d "$pair" ] || fail key-lost
  lock
  [ -s "$staged_key" ] || fail key-lost
  put "$pair/offered.pem" "$leaf"
  matches "$staged_key" "$pair/offered.pem" || fail key-differs
  put "$pair/issuers.pem" "$issuers"
  must mv -f "$pair/offered.pem" "$pair/leaf.pem"
  drop "$pair/settled"
  mark "$pair/armed"
}

step_activate() {
  [ -d "$pair" ] || fail not-armed
  lock
  if [ ! -f "$pair/armed" ]; then
    [ -f "$pair/settled" ] && shows_staged || fail not-armed
    return
  fi
  [ -s "$staged_key" ] || fail key-lost
  find_obstacles fail
  mark "$pair/begun"
  drop "$pair/posted"
  run_hooks "$pre_hooks" || finish 1
  if [ ! -f "$pair/back" ] || ! is_live || ! shows_staged; then
    adopt old
    put "$pair/back" "$kept"
    for each in cert key leaf ca; do build $each; done
    switch_to "$id"
    prune "$id.*" "$kept"
  fi
  run_command check "$check" || finish 1
  mark "$pair/checked"
  run_command reload "$reload" || finish 1
  mark "$pair/posted"
  run_hooks "$post_hooks" || finish 1
}

is_live() {
  case $(current) in "$id" | "$id".undone*) return 0 ;; esac
  return 1
}

step_rollback() {
  [ -d "$pair" ] || return 0
  lock
  drop "$pair/armed"
  [ -f "$pair/begun" ] && [ ! -f "$pair/settled" ] || return 0
  back= had_pair=
  [ ! -f "$pair/back" ] || read -r back <"$pair/back"
  [ -z "$back" ] || [ -d "$store/$back" ] || ! is_live || fail back-lost "$store/$back"
  [ -n "$back" ] && [ -s "$store/$back/cert" ] && [ -s "$store/$back/$key_role" ] && had_pair=1
  if [ -z "$had_pair" ] && [ -f "$pair/checked" ] && is_live; then
    say left-in-place
    [ -f "$pair/posted" ] || ! has_hooks "$pre_hooks" || run_hooks "$post_hooks"
    return
  fi
  # Hooks come in twos, such as stop and start: the pre hooks run again only if the post hooks have undone them.
  if [ -f "$pair/posted" ]; then
    drop "$pair/posted"
    run_hooks "$pre_hooks"
  fi
  if is_live; then
    for each in $roles; do is_linked $each || { adopt undone; break; }; done
    switch_to "$back"
  fi
  for role in $roles; do
    if is_linked $role && [ ! -e "$path" ]; then must rm -f "$path"; fi
  done
  # A restart on a configuration that fails its check would stop a service that is still serving.
  if [ -n "$had_pair" ] && run_command check "$check"; then
    run_command reload "$reload"
    mark "$pair/posted"
    run_hooks "$post_hooks"
  elif has_hooks "$pre_hooks"; then
    mark "$pair/posted"
    run_hooks "$post_hooks"
  fi
  drop "$pair/begun"
}

step_cleanup() {
  [ -d "$pair" ] || return 0
  lock
  [ "$(current)" = "$id" ] && [ ! -f "$pair/settled" ] || return 0
  drop "$pair/armed"
  put "$store/asset" "$system_name $common_name"
  read -r back <"$pair/back" || fail command read
  set_link "$store/previous" "$back" "$store"
  prune '*' "$back" current previous
  mark "$pair/settled"
}

step_discard() {
  [ -d "$pair" ] || return 0
  lock
  ! is_live || return 0
  drop "$pair/armed"
  prune "$id*" "$(readlink "$store/previous")"
}

main() {
  set -u
  # A handler, unlike an ignored signal, is not handed down to the service that a reload starts.
  trap : HUP PIPE
  LC_ALL=C ticket= login_umask=$(umask)
  umask 077
  echo
  say begin
  store=\${cert_path%/*}/.certwheel/\${cert_path##*/}
  roles="cert\${key_path:+ key}\${leaf_path:+ leaf}\${ca_path:+ ca}"
  if [ -n "$key_path" ]; then key_role=key; else key_role=cert; fi
  locate $key_role
  pair=$store/$id key_home=$home staged_key=$home/$id/private/key.pem
  "step_$step"
  finish 0
}
`;
