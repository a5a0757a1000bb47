"""Counts, lists and values as a sentence has them."""

import math
from collections.abc import Iterable
from decimal import Decimal

MISSING = "–"
# Clinicians read VF, VT and PEA at a glance. The other codes are spelt out, or given with a key.
RHYTHM_WORDS = {
    "ASY": "asystole",
    "PR": "pulse-generating rhythm",
    "ORG": "organised rhythm of unknown pulse",
    "VFL": "ventricular flutter",
    "NSR": "sinus rhythm",
    "SBR": "sinus bradycardia",
    "AF": "atrial fibrillation or flutter",
    "SVT": "supraventricular tachycardia",
    "NOD": "nodal rhythm",
    "BLOCK": "heart block",
    "IVR": "idioventricular rhythm",
    "VEA": "ventricular ectopy",
    "PACED": "paced rhythm",
}
# A table's column has room only for these, and a chip's tooltip has the rest.
SHORT_RHYTHM_WORDS = RHYTHM_WORDS | {
    "PR": "with pulse",
    "ORG": "organised",
    "AF": "AF or flutter",
    "SVT": "SVT",
    "IVR": "idioventricular",
}


def counted(count: int, noun: str, plural: str = "") -> str:
    """Return "1 patient" or "1,200 patients". Either form may go on with its verb: "case has", "cases have"."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(words: Iterable[str], last_word: str = "and") -> str:
    *first, last = [*words] or [""]
    return f"{', '.join(first)} {last_word} {last}" if first else last


def number(value: float | None, digits: int = 1, unit: str = "") -> str:
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:z,.{digits}f}".replace("-", "−") + (f" {unit}" if unit else "")


def percent(share: float | None) -> str:
    """Give a share to a tenth of a per cent, but never as 100.0 or 0.0 unless it is exactly that."""
    if share is None:
        return MISSING
    text = f"{100 * share:.1f}"
    if 0 < share < 1:
        text = {"100.0": ">99.9", "0.0": "<0.1"}.get(text, text)
    return f"{text}%"


def clock(seconds: float | None) -> str:
    """Seconds as m:ss, or h:mm:ss from an hour on."""
    if seconds is None:
        return MISSING
    minutes, second = divmod(round(abs(seconds)), 60)
    hour, minute = divmod(minutes, 60)
    return ("−" if seconds <= -0.5 else "") + (f"{hour}:{minute:02}:{second:02}" if hour else f"{minute}:{second:02}")


def status_words(status: str) -> str:
    return status.replace("-", " ")


def value_words(value: object) -> str:
    """Return a setting's value as it would be printed: "yes", "0.00005" or "−3"."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{Decimal(f'{value:.12g}'):f}".replace("-", "−")
    return str(value)
