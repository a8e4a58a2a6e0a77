/** What can be found out without changing anything. */
export const CHECKS = `
public_of_key() { openssl pkey -in "$1" -passin pass: -pubout 2>/dev/null; }

# matches KEY CERTIFICATE
matches() {
  public=$(public_of_key "$1") && [ "$public" = "$(openssl x509 -in "$2" -noout -pubkey 2>/dev/null)" ]
}

holds_key() {
  while IFS= read -r line; do
    case $line in *'PRIVATE KEY-----'*) return 0 ;; esac
  done <"$1"
  return 1
}

# Only root can give a file away, or to a group that it is not in.
can_own_like() {
  [ "$uid" != 0 ] || return 0
  [ "$(stat -L -c %u "$1")" = "$uid" ] || return 1
  group=$(stat -L -c %g "$1")
  case " $(id -G) " in *" $group "*) return 0 ;; esac
  [ -g "\${1%/*}" ] && [ "$(stat -L -c %g "\${1%/*}")" = "$group" ]
}

# Whether the key's path is a link into the store of another certificate.
key_is_shared() {
  target=$(readlink "$key_path") || return 1
  case $target in /*) ;; *) target=\${key_path%/*}/$target ;; esac
  case $target in */.certwheel/*/current/key) ;; *) return 1 ;; esac
  [ -e "$target" ] && ! [ "\${target%/current/key}" -ef "$store" ]
}

# Calls "$@" KIND DETAIL for each reason why a rotation cannot work.
find_obstacles() {
  for tool in openssl cat chmod chown cp cut id ln mkdir mv readlink rm sleep stat tail; do
    command -v $tool >/dev/null || { "$@" missing $tool; return; }
  done
  uid=$(id -u)
  for role in $roles; do
    locate $role
    for folder in "\${path%/*}" "$home"; do
      while [ ! -e "$folder/" ] && [ ! -e "$folder" ]; do folder=\${folder%/*}; done
      [ -d "$folder/" ] && [ -w "$folder/" ] && [ -x "$folder/" ] || { "$@" unwritable "\${folder:-/}"; continue 2; }
    done
    if [ ! -e "$path" ]; then
      case $owner in '' | [0-9]*) ;; *) id -u "\${owner%:*}" >/dev/null 2>&1 || "$@" no-user "\${owner%:*}" ;; esac
    elif [ ! -f "$path" ]; then "$@" not-file "$path"
    elif [ ! -r "$path" ]; then "$@" unreadable "$path"
    elif ! can_own_like "$path"; then "$@" not-owner "$path"
    elif [ $role = cert ] && [ -z "$key_path" ] && [ -s "$path" ] && ! holds_key "$path"; then "$@" not-combined "$path"
    fi
  done
  [ -z "$key_path" ] || ! key_is_shared || "$@" shared-key "$key_path"
  if [ -r "$store/asset" ] && read -r held_system held_common <"$store/asset"; then
    [ "$held_system" = "$system_name" ] || [ "$held_common" = "$common_name" ] || "$@" taken "$held_system"
  fi
}

step_inspect() {
  find_obstacles say obstacle
  version=$(openssl version 2>/dev/null) || { say obstacle missing openssl; return; }
  say openssl "$version"
  say user "$(id -un 2>/dev/null || id -u)"
  if [ ! -s "$cert_path" ] && [ ! -s "\${key_path:-$cert_path}" ]; then say pair none
  elif matches "\${key_path:-$cert_path}" "$cert_path"; then say pair matched
  else say pair mismatched
  fi
  for role in $roles; do is_linked $role || [ ! -L "$path" ] || say foreign-link "$path"; done
  [ -n "$reload" ] || has_hooks "$post_hooks" || say no-reload
}
`;
