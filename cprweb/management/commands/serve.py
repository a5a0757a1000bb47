import os
import secrets
import threading
from typing import Any

import waitress
from django.conf import settings
from django.contrib.auth.models import User
from django.core.management import call_command
from django.core.management.base import BaseCommand, CommandError, CommandParser
from django.core.servers.basehttp import get_internal_wsgi_application
from waitress.channel import HTTPChannel

from apps.accounts.models import Site
from apps.accounts.people import record_new_account
from apps.accounts.sites import FIRST_SITE, create_site
from apps.jobs.models import Queue
from apps.jobs.threads import THREADS, threads
from cprweb.allocator import share_freed_memory
from cprweb.dispatching import Dispatcher
from cprweb.spool import SpoolingParser
from worker.pool import run_pool, start_scheduler

MOST_DEFAULT_WORKERS = 4


class Command(BaseCommand):
    help = "Migrate, then run the web server, the workers and the scheduler together."

    def add_arguments(self, parser: CommandParser) -> None:
        workers = min(os.cpu_count() or 1, MOST_DEFAULT_WORKERS)
        parser.add_argument("--demo", action="store_true", help="add two sites with simulated episodes and runs, once")
        parser.add_argument("--port", type=int, default=8000)
        parser.add_argument("--host", default="127.0.0.1", help="the address to listen on (default: this machine only)")
        parser.add_argument("--workers", type=int, default=workers, help=f"workers for runs (default: {workers})")
        parser.add_argument("--web-only", action="store_true", help="leave the work to `cprweb worker`")

    def handle(
        self, *args: Any, demo: bool, host: str, port: int, workers: int, web_only: bool, **options: Any
    ) -> None:
        share_freed_memory()
        server = self.listen(host, port)
        call_command("migrate", interactive=False, verbosity=0)
        self.add_first_admin()
        if demo:
            from apps.workflows.demo import add_demo

            add_demo()
        elif not Site.objects.exists():
            create_site(name=FIRST_SITE, manager=User.objects.filter(is_superuser=True).first())
        threading.Thread(target=server.run, daemon=True).start()
        self.stdout.write(f"cprweb is at http://{host}:{port}/ with its data in {settings.DATA_DIR}. Stop with Ctrl-C.")
        self.stdout.flush()
        if web_only:
            run_pool([])
        else:
            start_scheduler()
            run_pool([Queue.INGEST.value, Queue.ARCHIVES.value, *(Queue.RUNS.value for _ in range(workers))])

    def listen(self, host: str, port: int) -> Any:
        from cprsignal.io import limits

        HTTPChannel.parser_class = SpoolingParser
        # Behind a proxy, a lock-out must go by the visitor's address and not by the proxy's.
        proxy: dict[str, Any] = {"trusted_proxy": "*", "trusted_proxy_headers": "x-forwarded-for x-forwarded-proto"}
        dispatcher = Dispatcher()
        dispatcher.set_thread_count(THREADS)
        threads.resize = dispatcher.set_thread_count
        try:
            return waitress.create_server(
                get_internal_wsgi_application(),
                host=host,
                port=port,
                _dispatcher=dispatcher,
                ident="cprweb",
                # Above the upload limit, so that it is cprweb that explains a refusal.
                max_request_body_size=2 * limits.UPLOAD_BYTES,
                connection_limit=500,  # a browser keeps six open
                asyncore_use_poll=True,
                **(proxy if settings.SECURE_PROXY_SSL_HEADER else {}),
            )
        except (OSError, ValueError) as error:
            raise CommandError(f"Cannot listen on {host}:{port} ({error}). Choose another with --port.") from error

    def add_first_admin(self) -> None:
        if User.objects.filter(is_superuser=True).exists() or User.objects.filter(username="admin").exists():
            return
        password = secrets.token_urlsafe(12)
        record_new_account(user=None, person=User.objects.create_superuser("admin", password=password))
        self.stdout.write(f"Sign in as admin with the password {password}")
        self.stdout.write("It is shown only now. `cprweb changepassword admin` sets another.")
        self.stdout.flush()
