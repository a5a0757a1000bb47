"""A disk that stalls or fills up at a chosen file, in every Python process that has this folder on its path.

The folder that TRAPS names holds the orders, each a file with a pattern of paths. `NAME.stall` stops the first process
that is about to give such a file its name: the order becomes `NAME.stalled`, and lasts until that is deleted.
"""

import errno
import os
import sys
import time
from contextlib import suppress
from fnmatch import fnmatch
from pathlib import Path

TRAPS = Path(os.environ["TRAPS"])


def orders(kind, path):
    for order in TRAPS.glob(f"*.{kind}"):
        with suppress(FileNotFoundError):
            if fnmatch(str(path), order.read_text()):
                yield order


def watch(event, arguments):
    if event == "os.rename":
        path = arguments[1]
    elif event == "open" and arguments[2] & os.O_EXCL:  # a temporary file
        path = arguments[0]
    else:
        return
    if any(orders("full", path)):
        raise OSError(errno.ENOSPC, "No space left on device")
    for order in orders("stall", path):
        with suppress(FileNotFoundError):  # another process was first
            stalled = order.rename(order.with_suffix(".stalled"))
            while stalled.exists():
                time.sleep(0.05)


sys.addaudithook(watch)
