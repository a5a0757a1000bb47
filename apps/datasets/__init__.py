"""Segments, curation, frozen versions and splits."""
