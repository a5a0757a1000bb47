"""Durable background work: the database is the truth, and the broker only wakes workers."""
