"""The broker of the embedded server: kombu's SQLAlchemy transport on a SQLite file of its own."""

from typing import Any

from django.conf import settings
from kombu.transport import sqlalchemy
from sqlalchemy import URL, create_engine, event


def _tune(connection: Any, record: Any) -> None:
    # No message is worth waiting for the disk: the sweep sends lost ones again.
    connection.execute("PRAGMA journal_mode=WAL")
    connection.execute("PRAGMA synchronous=NORMAL")


class Channel(sqlalchemy.Channel):
    def _engine_from_config(self) -> Any:
        url = URL.create("sqlite", database=str(settings.DATA_DIR / "broker.sqlite3"))
        engine = create_engine(url, connect_args={"timeout": 30})
        event.listen(engine, "connect", _tune)
        return engine

    def close(self) -> None:
        try:
            super().close()
        finally:  # kombu would keep a failed session's connection, and run out of them on a full disk
            if self._session is not None:
                self._session.close()

    def _get(self, queue: str, timeout: float | None = None) -> Any:
        message = super()._get(queue)
        self._query_all(queue).filter_by(visible=False).delete()  # kombu would keep them for ever
        self.session.commit()
        return message


class Transport(sqlalchemy.Transport):
    Channel = Channel
    polling_interval = 0.1  # kombu's 1 s would be felt after every click
