#!/bin/sh
# Installs this checkout in a small Debian guest, boots it with no network, and runs the steps in
# guest/ there. Arguments go to pytest. It needs root, for chroot, on an x86-64 Debian or Ubuntu.
set -eu
here=$(CDPATH='' cd -- "$(dirname -- "$0")" && pwd)
checkout=${here%/tests/kernel}
cache=${XDG_CACHE_HOME:-$HOME/.cache}/amplease-kernel
release=c8ad90b

fail() {
    printf 'error: %s\n' "$1" >&2
    exit 1
}

install_tools() {
    [ "$(id -u) $(uname -m)" = "0 x86_64" ] || fail "this needs root on an x86-64 machine"
    for tool in mmdebstrap qemu-system-x86_64 mke2fs xz; do
        command -v $tool >/dev/null || {
            apt-get update
            apt-get install -y --no-install-recommends mmdebstrap debian-archive-keyring \
                qemu-system-x86 e2fsprogs xz-utils
        }
    done
}

# cached NAME FILE MAKER: sets $made to a folder that MAKER fills, once for each content of FILE.
cached() {
    made=$cache/$1-$(cksum <"$2" | cut -d ' ' -f 1)
    if [ ! -d "$made" ]; then
        echo "making the guest's $1, in $made"
        "$3" "$scratch/$1"
        mv "$scratch/$1" "$made"
    fi
}

download_wheels() {
    "${PYTHON:-python3}" -m venv "$scratch/pip"
    "$scratch/pip/bin/pip" download -qq --dest "$1" --only-binary :all: --python-version 3.11 \
        --platform manylinux_2_34_x86_64 --platform manylinux_2_28_x86_64 \
        --platform manylinux2014_x86_64 --requirement "$scratch/requirements.txt"
}

list_requirements() {
    "${PYTHON:-python3}" - "$checkout/pyproject.toml" <<'END'
import sys, tomllib
table = tomllib.load(open(sys.argv[1], "rb"))
project, extras = table["project"], table["project"]["optional-dependencies"]
wanted = table["build-system"]["requires"] + project["dependencies"] + extras["can"] + extras["pi"]
print(*(each.partition(";")[0] for each in wanted), sep="\n")
END
}

in_guest() {
    env -i PATH=/usr/sbin:/usr/bin:/sbin:/bin SYSTEMD_OFFLINE=1 PIP_NO_INDEX=1 \
        PIP_FIND_LINKS=/wheels chroot "$root" "$@"
}

# Here and not in the running guest, where pip would take minutes.
install_nodes() {
    mkdir "$root/clone" "$root/released"
    git -C "$checkout" ls-files -z --cached --others --exclude-standard |
        tar -c -C "$checkout" --null --ignore-failed-read -T - | tar -x -C "$root/clone"
    git -C "$checkout" archive $release systemd src | tar -x -C "$root/released"
    in_guest /clone/systemd/install.sh bms --can
    in_guest /clone/systemd/install.sh lms --bms localhost
    in_guest /opt/amplease/bin/pip install --quiet lgpio
    in_guest python3 -m compileall -q /released/src
}

prepare_boot() {
    printf '%s\n' "$@" >"$root/pytest-arguments"
    echo '127.0.0.1 localhost' >"$root/etc/hosts"
    # Raspberry Pi OS has this rule.
    echo 'SUBSYSTEM=="gpio", GROUP="gpio", MODE="0660"' >"$root/etc/udev/rules.d/99-gpio.rules"
    cp "$here/guest/steps.service" "$root/etc/systemd/system"
    mke2fs -q -t ext4 -d "$root" "$scratch/disk" 2G
}

# With -icount the guest's clock counts instructions, at 250 million a second, so its times are those
# of a slow Pi however busy this machine is.
boot() {
    timeout --foreground 3600 qemu-system-x86_64 -accel tcg -icount shift=2 -cpu max -m 512 \
        -nodefaults -nic none -display none -no-reboot -serial stdio -serial null \
        -drive "file=$scratch/disk,format=raw,if=virtio,cache=unsafe" \
        -kernel "$root"/boot/vmlinuz-* -initrd "$root"/boot/initrd.img-* \
        -append 'root=/dev/vda rw console=ttyS0 quiet loglevel=1 panic=-1 mitigations=off cryptomgr.notests systemd.unit=steps.service' \
        </dev/null | tee "$scratch/console"
}

install_tools
mkdir -p "$cache"
scratch=$(mktemp -d "$cache/run-XXXXXX")
trap 'rm -rf --one-file-system "$scratch"' EXIT
trap 'exit 130' INT TERM
root=$scratch/guest

cached root "$here/build_root.sh" "$here/build_root.sh"
cp -a --reflink=auto "$made" "$root"
list_requirements >"$scratch/requirements.txt"
cached wheels "$scratch/requirements.txt" download_wheels
cp -r "$made" "$root/wheels"
install_nodes >"$scratch/install.log" 2>&1 || { cat "$scratch/install.log" && fail "the install failed"; }
prepare_boot "$@"
echo "booting the guest"
boot
grep -q '^pytest ended with 0' "$scratch/console" || fail "the steps in the guest did not all pass"
