"""Django's PostgreSQL backend, without the compiling of queries."""
