"""Rhythms, compressions and events in layers; review and adjudication."""
