"""A filter and an advisor that plug into cprweb. Copy this package to start your own."""
