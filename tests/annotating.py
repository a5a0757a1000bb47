"""An episode whose every time is known, and short ways to edit it through the API."""

import numpy as np

from cprsignal import Channel, Mark, Recording
from tests.fixtures import client_of, make_episode

JSON = "application/json"
SECRET = "a note that gives the rhythm away"


def small_episode(site, pseudonym="P1"):
    """100 s, with compressions from 20 to 40 s and from 50 to 70 s, a shock at 80 s, and VT in the file."""
    instants = [*np.arange(20.25, 40, 0.5).tolist(), *np.arange(50.25, 70, 0.5).tolist()]
    marks = [Mark("compression", at, value=50.0) for at in instants]
    marks += [Mark("shock", 80.0, note=SECRET), Mark("rhythm", 0.0, 10.0, "VT", "seen", note=SECRET)]
    ecg = Channel("II", "ecg", np.sin(2 * np.pi * 5 * np.arange(25_000) / 250), 250.0, "mV")
    return make_episode(site, Recording([ecg], marks), pseudonym)


def rhythm(label, start_s, end_s, **fields):
    return {"kind": "rhythm", "label": label, "start_s": start_s, "end_s": end_s, **fields}


class Person:
    """A user at one episode."""

    def __init__(self, user, episode):
        self.user, self.episode, self.client = user, episode, client_of(user)

    def get(self, route, **query):
        return self.client.get(f"/api/v1/episodes/{self.episode.pk}/{route}", query)

    def post(self, route, **body):
        return self.client.post(f"/api/v1/episodes/{self.episode.pk}/{route}", body, JSON)

    def marks(self, kind, **query):
        return [mark for mark in self.get("labels", **query).json()["marks"] if mark["kind"] == kind]

    def add(self, *marks, **body):
        return self.post("edits", changes=[{"mark": mark} for mark in marks], **body)

    def change(self, mark, **fields):
        """With no fields, delete it."""
        kept = {name: mark[name] for name in ("kind", "start_s", "end_s", "label", "basis", "value", "note")}
        change = {"key": mark["key"], "revision": mark["revision"], "mark": kept | fields if fields else None}
        return self.post("edits", changes=[change])

    def finish(self, finished=True):
        assignment = self.episode.assignments.get(annotator=self.user)
        return self.client.patch(f"/api/v1/assignments/{assignment.pk}", {"finished": finished}, JSON)


def reference_rhythms(episode):
    from apps.annotations.layers import reference_of

    found = [mark for mark in reference_of(episode).marks if mark.kind == "rhythm"]
    return [(mark.label, round(mark.start_s, 2), round(mark.end_s, 2), mark.basis) for mark in found]
