"""The signals that ask a process to stop, and work that they must not cut short."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

# Ctrl-C, a request to terminate, and the loss of the terminal, for which Windows has no signal.
STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back the `STOP_SIGNALS` that Python handles, and deliver them when the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Python runs its handlers on the main thread only.
        return
    held: list[int] = []
    previous = {
        number: signal.signal(number, lambda number, frame: held.append(number))
        for number in STOP_SIGNALS
        if callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
