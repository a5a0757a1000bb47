"""Patients, episodes, uploads and stored signals."""
