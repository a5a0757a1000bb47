"""Writing many rows in short transactions, so that other writers get SQLite's one write lock in between.

The database's backend, `cprweb.sqlite3`, makes the pauses between transactions in which they do.
Nothing here is all-or-nothing. Write the rows under a parent that nobody can see yet, and show the parent in one last
short transaction. To delete, hide the parent first. Inside a caller's transaction the rows are simply part of it.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeVar

from django.db import models, transaction
from django.db.models import QuerySet

TURN_S = 0.2
FIRST_BATCH = 50
MOST_IN_BATCH = 5000
ATTEMPTS = 3

Plan = TypeVar("Plan")
Item = TypeVar("Item")
Row = TypeVar("Row", bound=models.Model)


def _timed(write: Callable[[list[Item]], object], batch: list[Item]) -> float:
    """Write a batch in a transaction, and return how long that held the lock.

    The wait for the lock says nothing about the batch, and nor does what follows the commit, such as waking workers.
    """
    committed: list[float] = []
    with transaction.atomic():
        began = time.monotonic()
        transaction.on_commit(lambda: committed.append(time.monotonic()))
        write(batch)
    return (committed[0] if committed else time.monotonic()) - began


def write_in_turns(items: Iterable[Item], write: Callable[[list[Item]], object], *, first: int = FIRST_BATCH) -> None:
    """Call `write` on batches of the items, each in a transaction of its own, sized to take about `TURN_S`.

    `items` is read between the transactions, so a generator may do slow work. It must not hold a cursor open, as
    `QuerySet.iterator` does: SQLite refuses at once a writer whose reading began before another's write.
    Give `first=1` if one item means hundreds of rows.
    """
    remaining, size = iter(items), first
    while batch := list(islice(remaining, size)):
        took_s = max(_timed(write, batch), 1e-6)
        size = max(1, min(int(size * TURN_S / took_s), 4 * size, MOST_IN_BATCH))


def create_in_turns(rows: Iterable[Row]) -> None:
    """Insert unsaved rows of one model, which get their ids."""
    write_in_turns(rows, lambda batch: type(batch[0])._base_manager.bulk_create(batch))


def delete_in_turns(rows: QuerySet[Any], *, first: int = FIRST_BATCH) -> None:
    """Delete the rows. What cascades from one row goes in its transaction, so delete numerous children first."""
    ids = list(rows.order_by().values_list("pk", flat=True))
    write_in_turns(ids, lambda batch: rows.filter(pk__in=batch).delete(), first=first)


@contextmanager
def planned(plan: Callable[[], Plan], *, lock: Callable[[], object], state: Callable[[], object]) -> Iterator[Plan]:
    """Do the slow part of a write before its transaction, and run the body in the transaction.

    `state` returns, quickly, something that changes whenever what `plan` reads does. If it has changed by the time
    that `lock` is held, the plan is made again: at the last attempt under the lock, so that the write always ends.
    """
    for attempt in range(1, ATTEMPTS + 1):
        before = state()
        try:
            made = plan()
        except Exception:
            if attempt == ATTEMPTS or state() == before:
                raise
            continue  # it may have read half of another's write
        with transaction.atomic():
            lock()
            if (holds := state() == before) or attempt == ATTEMPTS:
                yield made if holds else plan()
                return
