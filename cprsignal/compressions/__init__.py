"""Chest compressions: finding them, their depth, their periods and pauses, and their trace in the ECG."""

from cprsignal.compressions.depth import depth_from_acceleration, depths_mm
from cprsignal.compressions.detection import detect, find_compressions
from cprsignal.compressions.timing import CprSummary, ShockPause, compression_fraction, pauses, periods, summarise

__all__ = [
    "CprSummary",
    "ShockPause",
    "compression_fraction",
    "depth_from_acceleration",
    "depths_mm",
    "detect",
    "find_compressions",
    "pauses",
    "periods",
    "summarise",
]
