"""PETSc and Gmsh take over the process's signals as they start; this gives them back to Python."""

import signal
import threading


def restore_signals() -> None:
    """Otherwise a kill would skip the tidying up, and a closed pipe would end the process without a word."""
    if threading.current_thread() is not threading.main_thread():
        return
    for number in (getattr(signal, name, None) for name in ("SIGINT", "SIGTERM", "SIGPIPE")):  # Windows lacks the last
        if number and (handler := signal.getsignal(number)) is not None:
            signal.signal(number, handler)
