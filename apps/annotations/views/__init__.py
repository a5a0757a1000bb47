"""The episode page, and the pages of review."""
