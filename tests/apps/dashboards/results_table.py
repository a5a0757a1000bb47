"""A run's results.csv as a reader would take it, to compute the pages' numbers again."""

import io

import numpy as np
import pandas as pd

STAGES = ("clean", "mixed", "filtered")


def results_csv(client, run):
    content = client.get(f"/api/v1/runs/{run.pk}/results.csv").getvalue()
    table = pd.read_csv(
        io.BytesIO(content), dtype={"patient": str, "artefact_patient": str, "ecg": str, "artefact": str}
    )
    for stage in STAGES:
        table[stage] = table[f"advice_{stage}"] == np.where(table["rhythm_class"] == "shockable", "shock", "no-shock")
    return table


def at_one_snr(table, arm, level):
    return table[(table["arm"] == arm) & ((table["level_db"] == level) | (table["rhythm_class"] == "ASY"))]
