"""The product's settings, with a throw-away data folder and quick password hashes."""

import atexit
import os
import shutil
import tempfile

os.environ["CPRWEB_DATA_DIR"] = tempfile.mkdtemp(prefix="cprweb-test-")
atexit.register(shutil.rmtree, os.environ["CPRWEB_DATA_DIR"], ignore_errors=True)

from cprweb.settings import *  # noqa: E402, F403
from cprweb.settings import DATA_DIR, DATABASES  # noqa: E402

PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
WHITENOISE_AUTOREFRESH = True  # or every test client would list all the static files
if DATABASES["default"]["ENGINE"].endswith("sqlite3"):
    # A file, as in use: a database in memory cannot serve a live server's threads.
    DATABASES["default"]["TEST"] = {"NAME": str(DATA_DIR / "test.sqlite3")}
    DATABASES["default"]["OPTIONS"]["init_command"] += "; PRAGMA synchronous=OFF"
else:
    DATABASES["default"]["TEST"] = {"NAME": f"cprweb_test_{os.getpid()}"}
    DATABASES["default"]["CONN_MAX_AGE"] = 0
