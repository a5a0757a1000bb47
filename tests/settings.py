"""The product's settings, with a throw-away data folder and quick password hashes."""

SECRET_KEY = "x"
