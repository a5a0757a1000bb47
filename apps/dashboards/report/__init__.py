"""A run's report: its dashboard, provenance and methods paragraph in one HTML file that needs no network."""
