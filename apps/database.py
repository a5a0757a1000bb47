"""Keeping writes short, and reads free of them. SQLite lets only one connection write at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from django.core.exceptions import EmptyResultSet
from django.db import DEFAULT_DB_ALIAS, OperationalError, connection, connections, models, transaction

PATIENCE_S = 60.0
CONVERTED = (models.UUIDField, models.JSONField, models.DateTimeField)
FEW_ROWS = 500  # Any plan reads so few quickly.
OUTGROWN = """
    SELECT relid::regclass::text FROM pg_stat_user_tables JOIN pg_class ON oid = relid
    WHERE pg_table_is_visible(relid) AND n_mod_since_analyze > %s + %s * greatest(reltuples, 0)
"""

Item = TypeVar("Item")

patience_s: ContextVar[float] = ContextVar("patience_s", default=PATIENCE_S)  # of a write that waits for SQLite's lock


def is_busy(error: BaseException) -> bool:
    return isinstance(error, OperationalError) and "database is locked" in str(error)


@contextmanager
def without_waiting() -> Iterator[None]:
    """Let a write fail at once, with an error that `is_busy`, if another holds SQLite's lock."""
    token = patience_s.set(0.0)
    try:
        yield
    finally:
        patience_s.reset(token)


def refresh_statistics(share: float = 0.1) -> None:
    """Have PostgreSQL look again at each table in which this share of the rows has been written since it last did.

    It takes a new parent, such as a count or an import, to have one row, and then reads thousands for each that it
    needs. Its own housekeeping comes a minute later at best. Inside a transaction this does nothing.
    """
    if connection.vendor != "postgresql" or connection.in_atomic_block:
        return
    with connection.cursor() as cursor:
        if connection.get_database_version() >= (15,):  # It would report this connection's writes seconds later.
            cursor.execute("SELECT pg_stat_force_next_flush()")
        cursor.execute(OUTGROWN, [FEW_ROWS, share])
        for (table,) in cursor.fetchall():
            cursor.execute(f"ANALYZE (SKIP_LOCKED) {table}")


def in_pages(items: Sequence[Item], size: int = 200) -> Iterator[list[Item]]:
    """Yield a few at a time, as a query takes only so many parameters and a transaction must be short."""
    return (list(items[first : first + size]) for first in range(0, len(items), size))


def plain_rows(rows: models.QuerySet[Any, Any]) -> list[tuple[Any, ...]]:
    """Return a `values_list` of numbers and texts as the driver gives it. Django would convert each computed value."""
    try:
        statement, values = rows.query.sql_with_params()
    except EmptyResultSet:
        return []
    with connection.cursor() as cursor:
        cursor.execute(statement, values)
        return cursor.fetchall()


def _stored(fields: Sequence[Any]) -> Callable[[Sequence[Any]], list[Any]]:
    """Return the function that turns these fields' values into what the database takes."""
    database = connections[DEFAULT_DB_ALIAS]  # `connection` would be looked up for each value
    converted = [(place, field) for place, field in enumerate(fields) if isinstance(field, CONVERTED)]
    last: dict[int, tuple[Any, Any]] = {}  # Rows often share a value, such as their time.

    def convert(values: Sequence[Any]) -> list[Any]:
        row = list(values)
        for place, field in converted:
            if place not in last or last[place][0] is not row[place]:
                last[place] = row[place], field.get_db_prep_save(row[place], database)
            row[place] = last[place][1]
        return row

    return convert


def _columns(fields: Sequence[Any]) -> list[str]:
    return [connection.ops.quote_name(field.column) for field in fields]


def insert_rows(model: type[models.Model], rows: Iterable[Mapping[str, Any]]) -> None:
    """Insert rows several times as fast as `bulk_create`, since no model is built.

    Each row has every field but the id, by names such as `site_id`, as plain Python values. No default is applied.
    """
    fields = [field for field in model._meta.concrete_fields if not field.primary_key]
    names, convert = [field.attname for field in fields], _stored(fields)
    values = [convert([row[name] for name in names]) for row in rows]
    if not values:
        return
    target = f"{connection.ops.quote_name(model._meta.db_table)} ({', '.join(_columns(fields))})"
    with transaction.atomic(savepoint=False), connection.cursor() as cursor:
        if connection.vendor == "postgresql":
            with connection.wrap_database_errors, cursor.copy(f"COPY {target} FROM STDIN") as copy:
                for row in values:
                    copy.write_row(row)
        else:
            cursor.executemany(f"INSERT INTO {target} VALUES ({', '.join(['%s'] * len(fields))})", values)


def update_rows(model: type[models.Model], changes: Mapping[int, Mapping[str, Any]]) -> None:
    """Give each row, by its id, its own values, far faster than `bulk_update`. Other fields stay as they are."""
    alike: dict[tuple[str, ...], list[list[Any]]] = {}
    for pk, values in sorted(changes.items()):
        if values:
            alike.setdefault(tuple(values), []).append([*values.values(), pk])
    table = connection.ops.quote_name(model._meta.db_table)
    with transaction.atomic(savepoint=False), connection.cursor() as cursor:
        for names, rows in alike.items():
            fields = [model._meta.get_field(name) for name in names]
            settings = ", ".join(f"{column} = %s" for column in _columns(fields))
            cursor.executemany(f"UPDATE {table} SET {settings} WHERE id = %s", list(map(_stored(fields), rows)))
