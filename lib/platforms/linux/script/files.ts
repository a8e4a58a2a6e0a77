/**
 * The files on the host. Each configured path has a role (cert, key, leaf or ca) and is a link to
 * `$store/current/ROLE`; `current` is a link to one pair's folder, so one rename switches them all. A file whose
 * path is in another folder than the certificate's is kept below that folder, whose rights and labels protect it.
 */
export const FILES = `
# Sets, for a role: $path, $home (where its files are kept) and $link (what $path says when it is ours).
locate() {
  case $1 in cert) path=$cert_path ;; key) path=$key_path ;; leaf) path=$leaf_path ;; ca) path=$ca_path ;; esac
  if [ -z "$path" ] || [ "\${path%/*}" = "\${cert_path%/*}" ]; then
    home=$store link=.certwheel/\${cert_path##*/}/current/$1
  else
    home=\${path%/*}/.certwheel/\${path##*/} link=$store/current/$1
  fi
}

is_linked() { locate "$1"; [ -L "$path" ] && [ "$(readlink "$path")" = "$link" ]; }

current() { readlink "$store/current"; }

make_folder() { [ -d "$1" ] || (umask 022 && mkdir -p "$1") || fail command mkdir; }

# Starting programs is most of a step's time, so one is started only if it must be.
mark() { true >>"$1" || fail command write; }
drop() { [ ! -e "$1" ] && [ ! -L "$1" ] || must rm -f "$1"; }

# A default ACL overrides the umask, but not the mode of a folder.
make_private() {
  make_folder "$1"
  [ -d "$1/private" ] || must mkdir -m 700 "$1/private"
}

# Only a folder with this mark is ever removed.
make_pair() {
  make_folder "$store/$1"
  mark "$store/$1/made"
}

# put FILE TEXT
put() { printf '%s\\n' "$2" >"$1.new" && mv -f "$1.new" "$1" || fail command write; }

# set_link PATH TARGET FOLDER: one rename. Moving into PATH's folder stands in for mv -T, which not every mv has.
set_link() {
  make_folder "$3/new"
  drop "$3/new/\${1##*/}"
  must ln -s "$2" "$3/new/\${1##*/}"
  must mv -f "$3/new/\${1##*/}" "\${1%/*}/"
}

switch_to() { set_link "$store/current" "$1" "$store"; }

# enter PAIR ROLE: makes a file that is kept in another home reachable through the store.
enter() { [ "$home" = "$store" ] || must ln -sf "$home/$1/$2" "$store/$1/$2"; }

# keep FILE PAIR ROLE. A hard link keeps owner, mode, ACL and label; what another tool keeps elsewhere stays there.
keep() {
  real=$(readlink -f "$1") || fail command readlink
  make_folder "$home/$2"
  drop "$home/$2/$3"
  case $real in */.certwheel/*) foreign= ;; *) foreign=1 ;; esac
  if [ -n "$foreign" ] && [ -L "$1" ]; then
    must ln -s "$real" "$home/$2/$3"
  else
    ln "$real" "$home/$2/$3" 2>/dev/null || must cp -p "$real" "$home/$2/$3"
  fi
  enter "$2" "$3"
}

# Gathers what the paths show now as the pair $kept, and makes them links to it. No step changes what any shows.
adopt() {
  count=1
  while [ -e "$store/$id.$1$count" ]; do count=$((count + 1)); done
  kept=$id.$1$count
  make_pair "$kept"
  ours=
  ! is_linked cert || ours=1
  for role in cert key leaf ca; do
    locate $role
    if [ -e "$path" ]; then
      keep "$path" "$kept" $role
    elif [ -n "$ours" ] && [ -e "$store/current/$role" ]; then
      # A service may still read it through a path that the profile used to name.
      keep "$store/current/$role" "$kept" $role
    fi
  done
  switch_to "$kept"
  for role in $roles; do is_linked $role || set_link "$path" "$link" "$home"; done
}

content() {
  case $1 in
    cert) cat "$pair/leaf.pem" "$pair/issuers.pem" && { [ -n "$key_path" ] || cat "$staged_key"; } ;;
    key) cat "$staged_key" ;;
    leaf) cat "$pair/leaf.pem" ;;
    ca) cat "$pair/issuers.pem" ;;
  esac
}

shows_staged() {
  for role in $roles; do
    locate $role
    [ -f "$path" ] && [ "$(content $role | openssl dgst -sha256)" = "$(openssl dgst -sha256 <"$path")" ] || return 1
  done
}

# Whether a file is another tool's, in a folder that keeps other users out whatever the file's own mode says.
is_sheltered() {
  folder=$(readlink -f "$1")
  case $folder in */.certwheel/*) return 1 ;; esac
  while folder=\${folder%/*}; [ -n "$folder" ]; do
    case $(stat -c %a "$folder") in *[0246]) return 0 ;; esac
  done
  return 1
}

# build ROLE: the staged file, with the owner, mode, ACL and SELinux label of the one that it replaces.
build() {
  locate "$1"
  model=$store/$kept/$1 draft=$home/$id/private/draft
  if [ -z "$path" ]; then
    [ ! -e "$model" ] || keep "$model" "$id" "$1"
    return 0
  fi
  make_private "$home/$id"
  drop "$draft"
  if [ -e "$model" ]; then
    new_owner=$(stat -L -c %u:%g "$model") && new_mode=$(stat -L -c %a "$model") || fail command stat
    if [ "$1" = "$key_role" ] && { [ ! -s "$model" ] || is_sheltered "$model"; }; then new_mode=\${new_mode%?}0; fi
    must cp -pL "$model" "$draft"
    must chmod u+w "$draft"
  else
    new_owner=$owner new_mode=$cert_mode
    [ "$1" != "$key_role" ] || new_mode=$key_mode
  fi
  content "$1" >"$draft" || fail command write
  [ -z "$new_owner" ] || [ "$new_owner" = "$(stat -c %u:%g "$draft")" ] || must chown "$new_owner" "$draft"
  must chmod "$new_mode" "$draft"
  [ ! -e /sys/fs/selinux/enforce ] || chcon "$(stat -L -c %C "$model")" "$draft" 2>/dev/null
  sync "$draft" 2>/dev/null
  must mv -f "$draft" "$home/$id/$1"
  enter "$id" "$1"
}

# prune PATTERN NAME...: removes the pairs that match, but for the live one and those named.
prune() {
  pattern=$1
  shift
  spared=" $(current) $* "
  for folder in "$store"/$pattern; do
    name=\${folder##*/}
    case $spared in *" $name "*) continue ;; esac
    [ -f "$folder/made" ] || continue
    for role in key leaf ca; do
      locate $role
      [ "$home" = "$store" ] || must rm -rf "$home/$name"
    done
    must rm -rf "$folder"
  done
}
`;
