"""Seeded commands that make the advisors' weights and the table of fingerprints: `python -m cprsignal.training`."""
