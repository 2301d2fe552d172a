"""Refusing a job that cannot fit in memory before it starts."""

from pathlib import Path

import psutil

from penalized._errors import InputError

_TRIVIAL_BYTES = 64e6


def available_memory() -> float:
    """Bytes that this process may still take, minding a container's or a shell's limit."""
    limits = [float(psutil.virtual_memory().available)]
    process = psutil.Process()
    used = process.memory_info()
    for name in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            limits.append(float(Path(name).read_text()) - used.rss)
        except (OSError, ValueError):
            continue  # No such controller, or "max".
    if hasattr(psutil, "RLIMIT_AS"):
        soft, _ = process.rlimit(psutil.RLIMIT_AS)
        if soft != psutil.RLIM_INFINITY:
            limits.append(float(soft - used.vms))
    return min(limits)


def require_memory(n_bytes: float, what: str, advice: str) -> None:
    """Raise InputError, with `advice`, if `what` needs more memory than there is."""
    if n_bytes > _TRIVIAL_BYTES and n_bytes > (available := available_memory()):
        raise InputError(
            f"{what} needs about {n_bytes / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB "
            f"are available. {advice}"
        )
