"""Run specifications, chunks and results."""
