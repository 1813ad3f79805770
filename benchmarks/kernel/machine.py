"""Boot the guest once in QEMU, and bring back what it wrote.

The guest's clock counts instructions and skips idle time, so a busy host changes no result.
Bulk data travels in a file that the guest sees as a PCI device's memory, which costs it no I/O.
"""

import subprocess
import tarfile
import tempfile
from collections.abc import Mapping
from pathlib import Path

from .image import find_kernel, pack, system_files

QEMU = "qemu-system-x86_64"
KERNEL_OPTIONS = (
    "console=ttyS0 quiet",
    "panic=-1",  # A crash ends QEMU at once.
    "ipv6.disable=1",  # Or the port sends frames of its own.
    "tsc=reliable nowatchdog",  # The watchdogs would wake the guest, and misread skipped time.
    "cryptomgr.notests",  # They are slow to emulate.
    # Hardening and accounting add instructions to every packet.
    "mitigations=off init_on_alloc=0 hardened_usercopy=off randomize_kstack_offset=off",
    "lsm=capability audit=0 cgroup_disable=memory,cpu,cpuacct preempt=none",
)


def boot(
    root: Path,
    files: Mapping[str, bytes],
    table: bytes,
    *,
    shift: int,
    megabytes: int,
    timeout: float,
) -> tuple[dict[str, str], bytes]:
    """Run init.sh. Return the texts under /trials, by their paths there, and the table's new state.

    `files` join the guest's file system, and `table` is the start of the shared memory. An
    instruction takes 2**`shift` ns, the guest has `megabytes` of memory, and `timeout` is in the
    host's seconds.
    """
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "initramfs").write_bytes(pack({**system_files(root, scratch), **files}))
        size = 1 << max(20, len(table).bit_length())  # A PCI region's size is a power of two.
        (scratch / "table").write_bytes(table.ljust(size, b"\0"))
        command = [
            *(QEMU, "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"),
            *("-accel", "tcg", "-icount", f"shift={shift},sleep=off", "-rtc", "clock=vm"),
            *("-m", str(megabytes), "-kernel", str(find_kernel(root.resolve()))),
            *("-initrd", "initramfs", "-append", " ".join(KERNEL_OPTIONS)),
            *("-object", f"memory-backend-file,id=table,mem-path=table,size={size},share=on"),
            *("-device", "ivshmem-plain,memdev=table,addr=4"),
            *("-serial", "file:console", "-serial", "file:reports"),
        ]
        try:
            subprocess.run(
                command,
                cwd=scratch,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=timeout,
                check=True,
            )
            return _unpack(scratch / "reports"), (scratch / "table").read_bytes()[: len(table)]
        except subprocess.CalledProcessError as error:
            said = error.stderr.decode(errors="replace")
            raise RuntimeError(f"QEMU ended with status {error.returncode}:\n{said}") from None
        except subprocess.TimeoutExpired:
            problem = f"The guest hung: it had not finished after {timeout:.0f} s."
        except (tarfile.ReadError, EOFError):
            problem = "The guest stopped before it had sent its reports."
        console = scratch / "console"
        said = console.read_text(errors="replace")[-3000:] if console.exists() else ""
        raise RuntimeError(f"{problem} Its console ends with:\n{said}")


def _unpack(path: Path) -> dict[str, str]:
    with tarfile.open(path, "r:gz") as archive:
        return {
            member.name.removeprefix("./"): content.read().decode(errors="replace")
            for member in archive
            if (content := archive.extractfile(member))
        }
