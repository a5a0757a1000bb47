#!/usr/bin/env python
"""Django's usual entry point. It takes the same commands as `cprweb`."""

from cprweb.cli import main

if __name__ == "__main__":
    main()
