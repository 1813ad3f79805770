#!/bin/sh
# Fill FOLDER with what the guest boots: Debian's cloud kernel and a static BusyBox.
# It needs a Debian system with current package lists, but no root, and it installs nothing.
set -eu

if [ $# -ne 1 ]; then
    echo "Usage: $0 FOLDER" >&2
    exit 2
fi

# The kernel's package is named after its version. The metapackage says which one is current.
image=$(apt-cache show --no-all-versions linux-image-cloud-amd64 2>/dev/null |
    sed -n 's/^Depends:.*\(linux-image-[^ ,]*\).*/\1/p')
if [ -z "$image" ]; then
    echo "apt knows no linux-image-cloud-amd64. Use Debian on amd64, after apt-get update." >&2
    exit 1
fi

downloads=$(mktemp -d)
trap 'rm -r "$downloads"' EXIT
(cd "$downloads" && apt-get download "$image" busybox-static)
mkdir -p "$1"
for archive in "$downloads"/*.deb; do
    dpkg-deb --extract "$archive" "$1"
done
