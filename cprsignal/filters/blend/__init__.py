"""How `smoother` and `tracker` work: rival estimates of the artefact, blended anew for each moment and frequency."""
