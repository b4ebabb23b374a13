#!/bin/sh
# Installs or upgrades one amplease node on Raspberry Pi OS, from the checkout that holds this file.
# A second run changes only what differs. It never replaces a config, and starts nothing new.
set -eu
umask 022

usage() {
    cat <<EOF
usage: sudo $0 bms|lms [--bms HOST[:PORT]] [--key FILE] [--can] [--bench] [--dry-run]

  --bms HOST  where a new LMS config looks for the BMS (default: bms.local)
  --key FILE  the link's key (default: the installed one; else a BMS makes one, an LMS asks)
  --can       also install the CAN libraries
  --bench     also install the amplease command: monitor, characterize, record and history
  --dry-run   print the commands, and run none
EOF
}

fail() {
    printf 'error: %s\n' "$2" >&2
    exit "$1"
}

run() {
    printf '+ %s\n' "$*"
    $dry_run || "$@" </dev/null || fail 1 "that command failed; mend the cause, and run this again"
}

# put MODE FILE TEXT: the file appears whole, or not at all.
put() {
    printf '+ write %s\n' "$2"
    if ! $dry_run; then
        (umask 077 && printf '%s\n' "$3" >"$2.new")
        chmod "$1" "$2.new"
        mv -f "$2.new" "$2"
    fi
}

read_options() {
    while [ $# -gt 0 ]; do
        case $1 in
            bms | lms)
                [ -z "$role" ] || fail 2 "install one node at a time"
                role=$1 ;;
            --bms | --key)
                [ -n "${2:-}" ] || fail 2 "$1 needs a value"
                if [ "$1" = --bms ]; then bms=$2; else key_file=$2; fi
                shift ;;
            --can | --bench) extras=${extras:+$extras,}${1#--} ;;
            --dry-run) dry_run=true ;;
            -h | --help) usage && exit 0 ;;
            *) usage >&2 && fail 2 "unknown argument: $1" ;;
        esac
        shift
    done
    [ -n "$role" ] || { usage >&2 && fail 2 "say which node this Pi is: bms or lms"; }
    case $bms in
        \[*\]:*) ;;
        \[*\]) bms=$bms:5219 ;;
        *:*:*) bms=[$bms]:5219 ;;
        ?*:*) ;;
        ?*) bms=$bms:5219 ;;
    esac
    [ -z "$bms" ] || printf '%s\n' "$bms" | grep -Eqx '([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\]):[0-9]{1,5}' ||
        fail 2 "--bms: $bms is not a host name or address, with or without a port"
}

# Before anything is changed, so that a wrong key leaves the system as it was.
read_key() {
    if [ -n "$key_file" ]; then
        [ -f "$key_file" ] && [ -r "$key_file" ] || fail 2 "$key_file: cannot be read"
        key=$(head -c 4096 <"$key_file" | tr -d '\000\357\273\277\376\377') # Any encoding's marks.
    elif [ "$role" = lms ] && [ ! -e "$etc/link.key" ] && ! $dry_run; then
        printf 'Paste the output of "sudo cat /etc/amplease/link.key" on the BMS: ' >&2
        read -r key || true
    else
        return 0
    fi
    key=$(printf %s "$key" | tr -d '[:space:]' | tr A-F a-f)
    printf '%s\n' "$key" | grep -Eqx '([0-9a-f]{2}){16,64}' ||
        fail 2 "${key_file:-the pasted text}: a key is 32 to 128 hexadecimal digits"
}

install_packages() {
    packages='python3-venv python3-gpiozero python3-smbus2 iw'
    case $extras/$(dpkg --print-architecture) in
        *bench*/armhf | *bench*/armel | *bench*/i386) # numpy has no wheel there that brings its own.
            packages="$packages libopenblas0" ;;
    esac
    set --
    for package in $packages; do
        case $(dpkg-query -W -f '${Status}' "$package" 2>/dev/null || true) in
            *' ok installed') ;;
            *) set -- "$@" "$package" ;;
        esac
    done
    if [ $# -gt 0 ]; then
        run apt-get update
        run apt-get install -y --no-install-recommends "$@"
    fi
}

add_user() {
    for group in amplease gpio i2c dialout; do
        getent group $group >/dev/null || run groupadd --system $group
    done
    getent passwd amplease >/dev/null ||
        run useradd --system --gid amplease --no-create-home --home-dir /nonexistent \
            --shell /usr/sbin/nologin amplease
}

install_code() {
    "$venv/bin/python" -m pip --version >/dev/null 2>&1 ||
        run python3 -m venv --system-site-packages "$venv"
    run "$venv/bin/python" -m pip install --quiet --disable-pip-version-check "$checkout${extras:+[$extras]}"
    [ -L "$root/usr/local/bin/$name" ] || run ln -sf "$venv/bin/$name" "$root/usr/local/bin/$name"
    case $extras in *bench*)
        [ -L "$root/usr/local/bin/amplease" ] ||
            run ln -sf "$venv/bin/amplease" "$root/usr/local/bin/amplease" ;;
    esac
    completions=$root/usr/local/share/bash-completion/completions
    if [ ! -e "$completions/$name" ]; then
        run mkdir -p "$completions"
        put 644 "$completions/$name" "complete -o default -C $name $name"
    fi
}

install_config() {
    [ -d "$etc" ] || run mkdir -p "$etc"
    if [ ! -e "$etc/$role.toml" ]; then
        put 644 "$etc/$role.toml" "$(sed "s/bms.local:5219/${bms:-&}/" "$here/$role.toml")"
    elif [ -n "$bms" ] && ! grep -qF "\"$bms\"" "$etc/$role.toml"; then
        printf '%s exists and is kept: set link.bms there yourself\n' "$etc/$role.toml"
    fi
    if [ -n "$key" ]; then
        if [ "$key" != "$(cat "$etc/link.key" 2>/dev/null)" ]; then
            [ ! -e "$etc/link.key" ] || run cp -p --backup=numbered "$etc/link.key" "$etc/link.key.old"
            put 600 "$etc/link.key" "$key"
        fi
    elif [ ! -e "$etc/link.key" ] && [ "$role" = bms ]; then
        run "$venv/bin/amplease-bms" keygen -o "$etc/link.key"
    elif [ ! -e "$etc/link.key" ]; then
        printf '+ ask for the key, and write %s\n' "$etc/link.key"
    fi
}

install_unit() {
    unit=$root/etc/systemd/system/$name.service
    cmp -s "$here/$name.service" "$unit" || put 644 "$unit" "$(cat "$here/$name.service")"
}

# Compared with the last run that got this far, so that a failed run leaves no restart undone.
# Both nodes on one Pi share the code and the key.
restart_if_changed() {
    set -- "$root"/etc/systemd/system/amplease-?ms.service
    installed=$(cat "$venv"/lib/python*/site-packages/amplease-*.dist-info/RECORD "$etc/link.key" "$@" \
        2>/dev/null | cksum)
    if [ "$installed" != "$(cat "$venv/restarted" 2>/dev/null)" ]; then
        run systemctl daemon-reload
        for each; do
            [ ! -e "$each" ] || run systemctl try-restart "${each##*/}"
        done
        put 600 "$venv/restarted" "$installed"
    fi
}

role='' bms='' key='' key_file='' extras='' dry_run=false
read_options "$@"
here=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
checkout=$(dirname -- "$here")
name=amplease-$role
root=${AMPLEASE_TEST_ROOT:-} # For the tests, which also replace apt-get, useradd and the rest.
etc=$root/etc/amplease
venv=$root/opt/amplease

[ -f "$checkout/pyproject.toml" ] || fail 2 "$0 must stay inside its clone of amplease"
$dry_run || [ "$(id -u)" = 0 ] || fail 1 "run this with sudo, or add --dry-run"
python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail 1 "amplease needs Python 3.11, as in Raspberry Pi OS Bookworm and later"
read_key
install_packages
add_user
install_code
install_config
install_unit
restart_if_changed

if $dry_run; then
    printf '\nThat was a dry run, and nothing has changed.\n'
else
    cat <<EOF

$name is installed. If it is new:
  sudo nano /etc/amplease/$role.toml
  sudo $name check
  sudo systemctl enable --now $name
EOF
fi
