"""What WFDB and EDF+ cannot say about a recording (start times, kinds, exact rates), carried in our exports as JSON."""

from typing import Any

from cprsignal.io.draft import Draft
from cprsignal.io.errors import ReadError
from cprsignal.recording import CHANNEL_KINDS, Channel, Recording

OWN_LAYOUT = "cprweb layout "


def origin_of(recording: Recording) -> float:
    """The time on the episode's clock at which an export starts: 0, unless that would pad it by over an hour."""
    first = min([channel.start_s for channel in recording.channels] + [mark.start_s for mark in recording.marks])
    return 0.0 if 0 <= first <= 3600 else float(first)


def channel_layout(channel: Channel, signal: int, first: int) -> dict[str, Any]:
    """Where a channel lies in the export: `count` samples from sample `first` of its `signal`, counted from 0."""
    return {
        "signal": signal,
        "first": first,
        "count": len(channel.values),
        "name": channel.name,
        "kind": channel.kind,
        "fs": float(channel.fs),
        "start_s": float(channel.start_s),
    }


def restore(draft: Draft, layout: dict[str, Any]) -> None:
    """Cut the padding from the traces of one of our exports, and put them back on the episode's clock."""
    traces = []
    for channel in layout["channels"]:
        trace = draft.traces[channel["signal"]]
        trace.values = trace.values[channel["first"] : channel["first"] + channel["count"]]
        fs = float(channel["fs"])
        if (
            len(trace.values) != channel["count"]
            or channel["kind"] not in CHANNEL_KINDS
            or abs(trace.fs / fs - 1) > 0.01
        ):
            raise ReadError("This export has been altered or cut short. Export the episode again.")
        trace.label, trace.kind, trace.fs = str(channel["name"]), channel["kind"], fs
        trace.start_s, trace.calibrated = float(channel["start_s"]), True
        traces.append(trace)
    draft.traces, draft.device = traces, str(layout["device"])[:60]
    draft.zero_time_of_day = None
