"""How a command ends when a signal asks it to."""

import _thread
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from penalized._signals import STOP_SIGNALS


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """Take SIGTERM and SIGHUP like Ctrl-C inside the block, and exit with 128 plus the signal.

    A signal that the process was told to ignore, as by nohup, stays ignored.
    """
    received: list[int] = []

    def stop(number: int, frame: FrameType | None) -> None:
        received.append(number)
        if number == getattr(signal, "SIGHUP", None):
            _discard_output()
        raise KeyboardInterrupt

    def stop_again(unraisable: "sys.UnraisableHookArgs") -> None:
        """Repeat a signal whose exception was lost, as it is inside a destructor or a callback."""
        if received and unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, _thread.interrupt_main, [received[-1]]).start()
        else:
            previous_hook(unraisable)

    previous_hook = sys.unraisablehook
    sys.unraisablehook = stop_again
    previous = {
        number: signal.signal(number, stop)
        for number in STOP_SIGNALS
        if signal.getsignal(number) != signal.SIG_IGN
    }
    try:
        yield
    finally:
        sys.unraisablehook = previous_hook
        for number, handler in previous.items():
            signal.signal(number, handler)
        if received:
            sys.exit(128 + received[0])


def _discard_output() -> None:
    """Send to nowhere what would go to a terminal that is gone, where it would raise an error."""
    for descriptor in (1, 2):
        try:
            os.write(descriptor, b"")
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
