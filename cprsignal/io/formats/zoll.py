"""ZOLL X Series "full disclosure" exports in JSON. The episode's clock is the device's, from power-on."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from cprsignal.io import limits
from cprsignal.io.draft import Draft, Format, Trace, join_pieces
from cprsignal.io.errors import ReadError
from cprsignal.io.formats.text import decoded, encoding_of
from cprsignal.io.hints import Hints
from cprsignal.io.names import understand
from cprsignal.io.units import COUNTS, Unit
from cprsignal.recording import Mark
from cprsignal.signals import Array, stretches

_ECG = Unit("mV", 1 / 400)
_JITTER_S = 0.05  # frame times wander by a few samples; a larger step is a gap
_BLANKED = 8  # a bit of SampleStatus: the device writes zeros, as after a shock
_MM_PER_COUNT = 0.0254  # CompDisp appears to be thousandths of an inch
_ORDER = ("ecg", "impedance", "acceleration", "depth", "other")


def _recognise(head: bytes) -> bool:
    text = decoded(head)
    return text.lstrip().startswith(("{", "[")) and bool(re.search(r'"(ZOLL|FullDisclosure)"\s*:', text))


def _compact(item: dict[str, Any]) -> dict[str, Any]:
    """Turn each frame's lists into arrays while parsing, as they make up nearly all of the file."""
    if "UnpackedSamples" in item:
        item["UnpackedSamples"] = np.array(item["UnpackedSamples"], dtype=float)
        status = item.get("SampleStatus")
        item["SampleStatus"] = np.array(status, dtype=np.int64) if status and max(status) >= _BLANKED else None
    return item


def _listed(item: Any) -> list[Any]:
    """The JSON is converted from XML, so a list of one may stand without its brackets."""
    return item if isinstance(item, list) else [] if item is None else [item]


def _records(path: Path) -> list[dict[str, Any]]:
    with path.open("rb") as file:
        encoding = encoding_of(file.read(65_536))
    document = _listed(json.loads(path.read_text(encoding, errors="replace"), object_hook=_compact))
    cases = [case for item in document for case in _listed(item.get("ZOLL", item).get("FullDisclosure"))]
    if len(cases) != 1:
        raise ReadError(
            f"This ZOLL export holds {len(cases)} full disclosure cases. Export one at a time, with its waveforms."
        )
    return _listed(cases[0]["FullDisclosureRecord"])


def _read(path: Path, beside: dict[str, Path], hints: Hints) -> list[Draft]:
    draft = Draft(layout="zoll", device="ZOLL")
    frames: dict[tuple[str, float], list[tuple[float, Array]]] = {}
    for record in _records(path):
        for name, body in record.items():
            if name == "ContinWaveRec":
                for waveform in _listed(body.get("Waveform")):
                    _add_frame(frames, waveform["WaveRec"], body["StdHdr"]["MsecTime"] / 1000, draft)
            elif name == "CprAccelWaveRec":
                _add_frame(frames, body["WaveRec"], body.get("TimeStamp", body["StdHdr"]["MsecTime"]) / 1000, draft)
            elif name == "CprCompression":  # the time in its StdHdr is when it was logged, up to 3 s off
                depth = round(body["CompDisp"] * _MM_PER_COUNT, 2) if body.get("CompDisp") else None
                draft.marks.append(Mark("compression", body["TimeStamp"] / 1000, value=depth))
            elif name == "DefibFireEvt":
                energy = body["EnergyDel"] / 10 if body.get("EnergyDel") else body.get("EnergySel")
                draft.marks.append(Mark("shock", body["StdHdr"]["MsecTime"] / 1000, value=energy and float(energy)))
    draft.marks = list(dict.fromkeys(draft.marks))
    if len({label for label, _ in frames}) < len(frames):
        raise ReadError("A waveform in this ZOLL export changes its sampling rate. Export the case again.")
    limits.check_channels(len(frames))
    for (label, fs), pieces in frames.items():
        start_s, values = join_pieces(pieces, fs, _JITTER_S)
        named = understand(label)
        kind = named.meaning if named.meaning in _ORDER else "other"
        unit = _ECG if kind == "ecg" else COUNTS
        # The device's own filter output must never pass for the ECG.
        kind = "other" if "filtered" in named.groups else kind
        draft.traces.append(
            Trace("", label.split(" ")[0] if "," in label else label, values, fs, unit, start_s, kind, True)
        )
        limits.check_samples(sum(len(trace.values) for trace in draft.traces))
    draft.traces.sort(key=lambda trace: (_ORDER.index(trace.kind), not trace.label.startswith("Pad")))
    for place, trace in enumerate(draft.traces, 1):
        trace.key = f"{hints.scope}signal {place}"
    if any(mark.kind == "compression" and mark.value for mark in draft.marks):
        draft.notices.append("Compression depths were read as thousandths of an inch, which ZOLL has not confirmed.")
    return [draft]


def _add_frame(
    frames: dict[tuple[str, float], list[tuple[float, Array]]], wave: dict[str, Any], start_s: float, draft: Draft
) -> None:
    if "UnpackedSamples" not in wave and wave.get("FrameSize"):
        raise ReadError("The waveforms of this ZOLL export are packed. Export the case with unpacked samples.")
    samples = wave.get("UnpackedSamples", ())
    if len(samples) != wave.get("FrameSize", len(samples)):
        raise ReadError("A waveform frame in this ZOLL export has lost or gained samples. Export the case again.")
    if not len(samples):
        return
    # SampleTime is in µs: for each sample, but for a whole frame of 500 in the accelerometer's records.
    fs = 1e6 / wave["SampleTime"] * (500 if wave["SampleTime"] >= 1e6 else 1)
    frames.setdefault((wave["WaveTypeVar"], fs), []).append((start_s, samples))
    if wave["WaveTypeVar"] == "Pads" and wave["SampleStatus"] is not None:
        for first, stop in stretches(wave["SampleStatus"] & _BLANKED > 0):
            draft.marks.append(Mark("noise", round(start_s + first / fs, 3), round(start_s + stop / fs, 3)))


FORMAT = Format("zoll", "ZOLL JSON export", _recognise, _read)
