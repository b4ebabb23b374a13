#!/bin/sh
# Makes the guest's Debian root in the folder given, with nothing of amplease in it yet.
set -eu
root=$1

packages=systemd,systemd-sysv,udev,dbus,kmod,iproute2,sudo,iw,i2c-tools,can-utils
packages=$packages,python3-venv,python3-gpiozero,python3-smbus2,python3-pytest
packages=$packages,linux-image-amd64,linux-headers-amd64,make

# The kernel's package makes the initrd, which takes minutes unless it is told to keep it small.
# shellcheck disable=SC2016 # mmdebstrap gives each hook the root as $1.
mmdebstrap --variant=minbase --architectures=amd64 --include="$packages" \
    --dpkgopt=force-unsafe-io --dpkgopt='path-exclude=/usr/share/doc/*' \
    --dpkgopt='path-exclude=/usr/share/man/*' --dpkgopt='path-exclude=/usr/share/locale/*' \
    --essential-hook='mkdir -p "$1/etc/initramfs-tools/conf.d" "$1/usr/share/initramfs-tools/modules.d"' \
    --essential-hook='echo MODULES=list >"$1/etc/initramfs-tools/conf.d/small"' \
    --essential-hook='printf "%s\n" virtio_pci virtio_blk ext4 crc32c_generic >"$1/usr/share/initramfs-tools/modules.d/disk"' \
    --customize-hook='chroot "$1" sh -c "cd /usr/src && apt-get download linux-source-6.1"' \
    bookworm "$root"

# Debian builds neither gpio-sim nor the simulated interrupts that it needs.
dpkg-deb --extract "$root"/usr/src/linux-source-*.deb "$root/tmp/source"
tar -xf "$root/tmp/source/usr/src/linux-source-6.1.tar.xz" -C "$root/usr/src" \
    --transform 's|.*/|gpio-sim/|' --occurrence linux-source-6.1/drivers/gpio/gpio-sim.c \
    linux-source-6.1/drivers/gpio/gpiolib.h linux-source-6.1/kernel/irq/irq_sim.c
cd "$root/usr/src/gpio-sim"
echo 'obj-m += gpio-sim.o irq_sim.o' >Makefile
sed -i 's/handle_simple_irq(irq_to_desc(irqnum))/generic_handle_irq(irqnum)/' irq_sim.c
printf '#include <linux/module.h>\nMODULE_LICENSE("GPL");\n' >>irq_sim.c
# A line that is freed falls back to its pull, and on a Pi it does not. Make that a choice.
sed -i -e 's/^static void gpio_sim_free(/static bool keep_level;\nmodule_param(keep_level, bool, 0644);\n\n&/' \
    -e 's/^\t__assign_bit(offset, chip->value_map, !!test_bit(offset, chip->pull_map));/\tif (!keep_level)\n\t&/' gpio-sim.c
grep -q 'if (!keep_level)' gpio-sim.c
version=$(ls "$root/lib/modules")
chroot "$root" make -s -C "/lib/modules/$version/build" M=/usr/src/gpio-sim modules
cp gpio-sim.ko irq_sim.ko "$root/lib/modules/$version/kernel/drivers/gpio"

# Each run copies the root, so leave out what the guest has no use for.
cd "$root/lib/modules/$version/kernel"
rm -rf sound drivers/gpu drivers/media drivers/scsi drivers/infiniband drivers/net/ethernet \
    drivers/net/wireless "$root"/usr/src/* "$root/tmp/source" "$root/usr/lib/gcc"
chroot "$root" depmod "$version"
