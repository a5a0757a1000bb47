"""Settings, all from the environment. docs/deployment.md lists the variables."""

import os
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dj_database_url

from cprweb import environment

# Arrow's own allocator keeps freed memory for each thread, where NumPy cannot use it. Arrow reads this as it loads.
os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")

DATA_DIR = environment.data_dir()
SECRET_KEY = environment.secret_key(DATA_DIR)
DEBUG = environment.flag("CPRWEB_DEBUG")
ALLOWED_HOSTS = [*os.environ.get("CPRWEB_HOSTS", "").replace(",", " ").split(), "localhost", "127.0.0.1", "[::1]"]

if environment.flag("CPRWEB_HTTPS"):  # behind a proxy that ends TLS
    SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = True
    SECURE_REDIRECT_EXEMPT = [r"^healthz$"]
    SECURE_HSTS_SECONDS = 365 * 24 * 3600
    SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True

INSTALLED_APPS = [
    "cprweb",
    "apps.pages",
    "apps.manual",
    "apps.accounts",
    "apps.jobs",
    "apps.episodes",
    "apps.annotations",
    "apps.registry",
    "apps.datasets",
    "apps.runs",
    "apps.pooling",
    "apps.dashboards",
    "apps.workflows",
    "cprweb.admin_config.ScopedAdminConfig",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.humanize",
    "django.contrib.messages",
    "django.contrib.sessions",
    "django.contrib.staticfiles",
    "django.forms",
    "axes",
    "django_htmx",
    "ninja",
]

MIDDLEWARE = [
    "django.middleware.security.SecurityMiddleware",
    "apps.pages.middleware.content_security_policy",
    "apps.pages.middleware.explain_wrong_method",
    "apps.pages.middleware.SameOnBothDatabases",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django_htmx.middleware.HtmxMiddleware",
    "apps.accounts.middleware.LoginOrTokenMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "axes.middleware.AxesMiddleware",
    "apps.pages.repeats.OnceMiddleware",
    "apps.workflows.erasure.middleware.WithdrawnDataMiddleware",
    "apps.jobs.middleware.FullDiskMiddleware",
]

ROOT_URLCONF = "cprweb.urls"
WSGI_APPLICATION = "cprweb.wsgi.application"
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
LANGUAGE_CODE = "en-gb"
USE_I18N = False
TIME_ZONE = os.environ.get("CPRWEB_TIME_ZONE", "UTC")

TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [environment.ASSETS_DIR / "templates"],
        "APP_DIRS": True,
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ],
            "builtins": ["apps.pages.templatetags.pages", "django.templatetags.static"],
        },
    }
]
CSRF_FAILURE_VIEW = "apps.pages.repeats.refuse_or_lead_on"
FORM_RENDERER = "apps.pages.forms.Renderer"
NINJA_PAGINATION_CLASS = "apps.pages.paging.ApiPages"

STATIC_URL = "/static/"
_plotly = find_spec("plotly")
assert _plotly and _plotly.origin
MANUAL_DIR = environment.ASSETS_DIR  # holds README.md, docs/ and examples/
STATICFILES_DIRS = [
    environment.ASSETS_DIR / "static",
    ("plotly", Path(_plotly.origin).parent / "package_data"),
    ("manual", MANUAL_DIR / "docs" / "images"),
]
WHITENOISE_USE_FINDERS = True  # so that no installation needs collectstatic

DATABASES: dict[str, Any] = {"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": DATA_DIR / "cprweb.sqlite3"}}
if os.environ.get("DATABASE_URL"):
    DATABASES["default"] = dj_database_url.config()
DATABASES["default"] |= {"CONN_MAX_AGE": 600, "CONN_HEALTH_CHECKS": True}
if DATABASES["default"]["ENGINE"].endswith("postgresql"):
    DATABASES["default"]["ENGINE"] = "cprweb.postgresql"
    # A server that vanishes without a word is noticed within a minute, where the system would take hours.
    _patience = {"connect_timeout": 10, "keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3}
    DATABASES["default"]["OPTIONS"] = _patience | DATABASES["default"].get("OPTIONS", {})
elif DATABASES["default"]["ENGINE"].endswith("sqlite3"):
    DATABASES["default"]["ENGINE"] = "cprweb.sqlite3"
    DATABASES["default"]["OPTIONS"] = {
        # A transaction that starts as a reader cannot wait for the write lock; one that starts as a writer can.
        "transaction_mode": "IMMEDIATE",
        "timeout": 60,
        # secure_delete overwrites what an erasure deletes.
        "init_command": "PRAGMA journal_mode=WAL; PRAGMA secure_delete=ON",
    }

STORAGES: dict[str, Any] = {
    "default": {"BACKEND": "apps.storage.SyncedFolder", "OPTIONS": {"location": DATA_DIR / "storage"}},
    "staticfiles": {"BACKEND": "django.contrib.staticfiles.storage.StaticFilesStorage"},
}
if os.environ.get("CPRWEB_S3_BUCKET"):
    STORAGES["default"] = {
        "BACKEND": "storages.backends.s3.S3Storage",
        "OPTIONS": {
            "bucket_name": os.environ["CPRWEB_S3_BUCKET"],
            "endpoint_url": os.environ.get("CPRWEB_S3_ENDPOINT") or None,
        },
    }
if os.environ.get("CPRWEB_S3_ENDPOINT"):  # many servers other than Amazon's refuse boto3's optional checksums
    os.environ.setdefault("AWS_REQUEST_CHECKSUM_CALCULATION", "when_required")
    os.environ.setdefault("AWS_RESPONSE_CHECKSUM_VALIDATION", "when_required")

FILE_UPLOAD_HANDLERS = [
    "apps.workflows.ingest.receiving.SpoolingHandler",  # applies the limits of uploads
    "django.core.files.uploadhandler.MemoryFileUploadHandler",
    "django.core.files.uploadhandler.TemporaryFileUploadHandler",
]
DATA_UPLOAD_MAX_NUMBER_FILES = 21_000
DATA_UPLOAD_MAX_MEMORY_SIZE = 2**23  # of a form's fields: an upload lists the path of each file

AUTHENTICATION_BACKENDS = ["axes.backends.AxesStandaloneBackend", "django.contrib.auth.backends.ModelBackend"]
AUTH_PASSWORD_VALIDATORS = [
    {"NAME": f"django.contrib.auth.password_validation.{name}Validator"}
    for name in ("UserAttributeSimilarity", "MinimumLength", "CommonPassword", "NumericPassword")
]
LOGIN_URL = "login"
LOGIN_REDIRECT_URL = "home"
LOGOUT_REDIRECT_URL = "login"
AXES_HANDLER = "apps.accounts.lock_outs.AuditedHandler"
AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = timedelta(minutes=15)
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"]]
AXES_RESET_ON_SUCCESS = True
AXES_LOCKOUT_TEMPLATE = "registration/locked.html"
AXES_DISABLE_ACCESS_LOG = True  # the audit log has the logins
# A failed login is stored with its fields, but for these. `next` may hold a pseudonym or an invitation's secret.
AXES_SENSITIVE_PARAMETERS = ["username", "ip_address", "next", "password1", "password2", "form_id"]

REDIS_URL = os.environ.get("REDIS_URL", "")
CELERY_APP = "worker.celery.app"
JOB_TASKS = "worker.tasks.TASKS"
JOB_LEASE_S = float(os.environ.get("CPRWEB_LEASE_S", 15))
JOB_TIME_LIMIT_S = float(os.environ.get("CPRWEB_TIME_LIMIT_S", 300))
JOB_ATTEMPTS = 5
HEARTBEAT_FILE = os.environ.get("CPRWEB_HEARTBEAT_FILE", "")  # for the health check of a worker or a scheduler

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "plain": {"class": "cprweb.logs.Formatter", "format": "{asctime} {levelname} {name}: {message}", "style": "{"}
    },
    "handlers": {"console": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "root": {"handlers": ["console"], "level": os.environ.get("CPRWEB_LOG_LEVEL", "WARNING")},
    "loggers": {
        "django": {"handlers": [], "level": "WARNING"},
        "django.request": {"level": "ERROR"},
        "axes": {"level": "ERROR"},  # its warnings quote what was typed as a user name
        "waitress.queue": {"level": "ERROR"},
    },
}
