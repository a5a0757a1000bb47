"""The words for what happens in an episode: annotation kinds, rhythms and their classes."""

from dataclasses import dataclass

# An interval has a start and an end. A "shift" holds the seconds to add to the compression marks inside it.
INTERVAL_KINDS = ("rhythm", "noise", "compression-period", "excluded", "shift")
POINT_KINDS = ("compression", "shock", "cpr-start", "rosc", "end")

# How a rhythm is known: seen, inherited from one adjacent pause, bracketed by two pauses that agree, or stated for
# the whole recording by whoever supplied it.
BASES = ("seen", "inherited", "bracketed", "stated")

SHOCKABLE, NASY, ASY = "shockable", "nASY", "ASY"
CLASSES = (SHOCKABLE, NASY, ASY)

RAPID_VT_PER_MIN = 150.0
ASYSTOLE_MV = 0.1  # peak to peak, on clean ECG
COARSE_VF_MV = 0.2


@dataclass(frozen=True)
class Rhythm:
    title: str
    # The class under the papers' map. None where the label alone does not settle it: VT needs its rate.
    rhythm_class: str | None


RHYTHMS = {
    "VF": Rhythm("Ventricular fibrillation", SHOCKABLE),
    "VT": Rhythm("Ventricular tachycardia", None),
    "ASY": Rhythm("Asystole", ASY),
    "PEA": Rhythm("Pulseless electrical activity", NASY),
    "PR": Rhythm("Pulse-generating rhythm", NASY),
    "ORG": Rhythm("Organised rhythm, pulse unknown", NASY),
    "VFL": Rhythm("Ventricular flutter", SHOCKABLE),
    "NSR": Rhythm("Normal sinus rhythm", NASY),
    "SBR": Rhythm("Sinus bradycardia", NASY),
    "AF": Rhythm("Atrial fibrillation or flutter", NASY),
    "SVT": Rhythm("Supraventricular tachycardia", NASY),
    "NOD": Rhythm("Nodal rhythm", NASY),
    "BLOCK": Rhythm("Heart block", NASY),
    "IVR": Rhythm("Idioventricular or escape rhythm", NASY),
    "VEA": Rhythm("Ventricular ectopy, bigeminy or trigeminy", NASY),
    "PACED": Rhythm("Paced rhythm", NASY),
    "unsure": Rhythm("Unsure", None),
}


def rhythm_class(rhythm: str, rate_per_min: float | None = None) -> str | None:
    """The class of a rhythm under the papers' map, or None for "unsure" and for VT of unknown rate."""
    if rhythm == "VT" and rate_per_min is not None:
        return SHOCKABLE if rate_per_min > RAPID_VT_PER_MIN else NASY
    return RHYTHMS[rhythm].rhythm_class


def aha_class(rhythm: str, amplitude_mv: float | None, rate_per_min: float | None) -> str | None:
    """The row of the AHA 1997 table, from the label and what was measured on clean ECG; None if it cannot be told.

    Flutter counts as rapid VT, which is our choice.
    """
    if rhythm == "VF":
        return None if amplitude_mv is None else "coarse-vf" if amplitude_mv > COARSE_VF_MV else "fine-vf"
    if rhythm == "VT":
        return None if rate_per_min is None else "rapid-vt" if rate_per_min > RAPID_VT_PER_MIN else "other-vt"
    return {"VFL": "rapid-vt", "ASY": "asystole", "NSR": "nsr", "unsure": None}.get(rhythm, "other")
