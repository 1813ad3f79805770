#!/bin/busybox sh
# The guest's first process. It runs each folder of /trials, sends the folders back with their
# reports as a tar archive on the second serial port, and stops the machine.

/bin/busybox --install -s /bin
export PATH=/sbin:/bin

if [ "${1:-}" = trial ]; then
    set -e
    /sbin/ip link add eth0 mtu "$(cat mtu)" type dummy
    /sbin/ip link set eth0 up
    # BusyBox's shell prefers its own tc and ip to those on the path, but not to a function.
    sh -ec 'tc() { /sbin/tc "$@"; }; ip() { /sbin/ip "$@"; }; . ./lines' >&2 || {
        echo "A tc line failed with status $?." >&2
        exit 1
    }
    # The shared memory is the third region of the PCI device that machine.py puts in slot 4.
    feed /sys/bus/pci/devices/0000:00:04.0/resource2 "$(cat first)" "$(cat count)"
    /sbin/tc -s -d qdisc show dev eth0 >shown
    /sbin/tc -s -d class show dev eth0 >>shown
    uname -r >kernel
    exit
fi

mkdir -p /dev /proc /sys
mount -t devtmpfs none /dev
mount -t proc none /proc
mount -t sysfs none /sys
for module in /modules/*; do
    insmod "$module"
done

for trial in /trials/*; do
    # Let the kernel finish its background work: choosing a clock, or removing the last port.
    sleep 2
    echo "Starting $trial"
    cd "$trial"
    # A namespace of its own takes with it any other device that the lines add.
    unshare -n /init trial </dev/null 2>messages || break
    touch finished
done

stty -F /dev/ttyS1 raw 115200
tar -cz -C /trials . >/dev/ttyS1
sleep 1 # The port may still hold the archive's last bytes.
reboot -f
