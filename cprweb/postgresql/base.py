"""PostgreSQL compiles a query that it expects to be slow, which takes 0.1 s or more each time.

It judges that from its statistics. After many writes they overstate the rows, and a query of a millisecond is compiled.
None of cprweb's queries runs long enough to gain by it, so its connections switch that off.
"""

from django.db.backends.postgresql import base


class DatabaseWrapper(base.DatabaseWrapper):
    def init_connection_state(self) -> None:
        super().init_connection_state()
        self.connection.execute("SET jit = off")  # not an option at connecting, which PgBouncer would refuse
