"""Browsing a large instance during a run, against an idle small one: python -m benchmarks.browsing

First one person browses an instance of about 60 episodes. Then it has 10,000, every core has a worker busy with a run,
and 20 people each ask for a page or a window about once a second. The added episodes have rows of their own, with 20
marks each, and share the signal files of a few simulated ones, so reads come from the system's cache.
The instance is embedded, or on PostgreSQL and Redis if DATABASE_URL names a server. The machine must be quiet.
"""

import argparse
import random
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import requests

from benchmarks.instance import STUDY
from cprsignal import simulate
from tests.instances import Instance, wait_until
from tests.operations.lab import table

ARRESTS, MARKS, STUDY_ECGS = 4, 20, 40
ROUTES = {
    "Window of 15 s": "/api/v1/episodes/{episode}/signal?start={start}&stop={stop}",
    "Whole episode": "/api/v1/episodes/{episode}/signal",
    "Episode list": "/episodes/",
    "Patient list": "/patients/",
    "Episode list (API)": "/api/v1/episodes",
}
SHARES = (5, 2, 1, 1, 1)
LONG_RUN = STUDY | {
    "version": 1,
    "filters": [{"name": "kalman-phase", "parameters": {"harmonics": list(range(1, 41))}}],
    "snr_db": list(range(-25, 25)),
}
Timings = dict[str, list[float]]


def add_people(count: int) -> None:
    """Inside the instance: the episodes that they browse and, printed, a session for each."""
    from apps.accounts.models import Site
    from tests.fixtures import client_of, make_episode, make_member

    site = Site.objects.get()
    for seed in range(ARRESTS):
        make_episode(site, simulate.episode(seed=seed), f"arrest-{seed}", simulated=True)
    for number in range(count):
        print(client_of(make_member(site, "annotator", f"person-{number}")).cookies["sessionid"].value)


def grow_to(total: int) -> None:
    """Inside the instance: copies of the arrests, each with a patient of its own."""
    from django.core.files.storage import default_storage
    from django.db import transaction

    from apps.annotations.models import Annotation, Layer
    from apps.datasets.curation.duplicates import landmarks_of
    from apps.datasets.models import Landmarks
    from apps.episodes.models import Channel, Episode, Patient, new_key
    from apps.registry.models import Summary
    from apps.registry.summarising import summarise_all

    def copies(model: Any, rows: Any) -> Any:
        names = [field.attname for field in model._meta.fields if not field.primary_key]
        made = (model(**{name: getattr(row, name) for name in names} | own) for row, own in rows)
        return model.objects.bulk_create(made, batch_size=1000)

    summarise_all()
    for done, model in enumerate(Episode.objects.filter(patient__pseudonym__startswith="arrest")):
        count = (total - Episode.objects.count()) // (ARRESTS - done)
        layer, channels = model.layers.get(), list(model.channels.all())
        marks = list(layer.annotations.all()[:MARKS])
        summary, landmarks = Summary.objects.get(pk=model.pk), Landmarks(table=landmarks_of(model.channel("ecg")))
        with transaction.atomic():
            names = ({"pseudonym": f"copy-{model.pk}-{number}", "key": new_key()} for number in range(count))
            patients = copies(Patient, ((model.patient, own) for own in names))
            episodes = copies(Episode, ((model, {"patient_id": patient.pk}) for patient in patients))
            made = copies(Channel, ((channel, {"episode_id": each.pk}) for each in episodes for channel in channels))
            # An upload leaves these behind, and the workers would otherwise be making them during the measurement.
            copies(Landmarks, ((landmarks, {"channel_id": each.pk}) for each in made if each.kind == "ecg"))
            copies(Summary, ((summary, {"episode_id": each.pk}) for each in episodes))
            layers = copies(Layer, ((layer, {"episode_id": each.pk}) for each in episodes))
            copies(Annotation, ((mark, {"layer_id": each.pk}) for each in layers for mark in marks))
        for episode in episodes:
            Path(default_storage.path(episode.folder)).symlink_to(default_storage.path(model.folder))


def browse(instance: Instance, sessions: list[str], seconds: float, pause_s: float) -> Timings:
    """Each person stays with an episode for about ten requests."""
    episodes = instance.sql("SELECT id, end_s FROM episodes_episode WHERE end_s > 60")
    timings: Timings = defaultdict(list)
    end = time.monotonic() + seconds

    def person(session: str) -> None:
        rng = random.Random(sessions.index(session))
        episode, end_s = rng.choice(episodes)
        with requests.Session() as browser:
            browser.trust_env, browser.headers["Cookie"] = False, f"sessionid={session}"
            while time.monotonic() < end:
                time.sleep(rng.expovariate(1 / pause_s))
                if rng.random() < 0.1:
                    episode, end_s = rng.choice(episodes)
                [name], start = rng.choices(list(ROUTES), SHARES), rng.uniform(0, end_s - 15)
                address = instance.url + ROUTES[name].format(episode=episode, start=start, stop=start + 15)
                before = time.perf_counter()
                answer = browser.get(address, allow_redirects=False)
                timings[name].append(time.perf_counter() - before)
                assert answer.status_code == 200, address

    with ThreadPoolExecutor(len(sessions)) as people:
        list(people.map(person, sessions))
    return timings


def upload_and_preview(instance: Instance, seeds: range) -> Timings:
    timings: Timings = defaultdict(list)
    for seed in seeds:
        values, instants, _ = simulate.artefact(120, seed=seed, pauses="none")
        files, before = {"files": ("case.csv", table(values, instants))}, time.perf_counter()
        episode = instance.post("/episodes", files=files, data={"patient": f"new-{seed}", "simulated": True})["id"]
        assert instance.ended(f"/episodes/{episode}", every_s=0.02)["status"] == "done"
        uploaded = time.perf_counter()
        instance.get(f"/episodes/{episode}/preview?start=30&stop=45")
        timings["Upload of 2 min, until read"].append(uploaded - before)
        timings["Filter preview"].append(time.perf_counter() - uploaded)
    return timings


def report(idle: Timings, busy: Timings) -> None:
    print("| | Idle: median | p95 | Busy: median | p95 | Ratio of medians |\n|---|---|---|---|---|---|")
    for name in dict.fromkeys([*ROUTES, *idle]):
        before, after = (1000 * np.percentile(timings[name], [50, 95]) for timings in (idle, busy))
        print(f"| {name} | " + "".join(f"{ms:.1f} ms | " for ms in (*before, *after)) + f"{after[0] / before[0]:.2f} |")
    print("Targets: a ratio of 2 at most for lists and windows, and a window's p95 of 50 ms at most.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=10_000, help="default: 10,000")
    parser.add_argument("--people", type=int, default=20, help="default: 20")
    parser.add_argument("--seconds", type=float, default=45, help="of browsing during the run (default: 45)")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Instance(folder) as instance:
        instance.serve()
        sessions = instance.python(
            "from benchmarks import browsing, instance\n"
            f"instance.add_studies({STUDY_ECGS})\nbrowsing.add_people({given.people})"
        ).split()
        upload_and_preview(instance, range(1))  # these two load what a first request needs
        browse(instance, sessions[:1], 3, 0.001)
        idle = browse(instance, sessions[:1], given.seconds / 2, 0.05) | upload_and_preview(instance, range(1, 8))

        instance.python(f"from benchmarks import browsing; browsing.grow_to({given.episodes})")
        count = instance.get("/episodes")["count"]
        run = f"/runs/{instance.post('/runs', json=LONG_RUN)['id']}"
        wait_until(lambda: instance.get(run)["progress"], "the run's first results", every_s=0.5)
        busy = browse(instance, sessions, given.seconds, 1.0)
        rate = sum(map(len, busy.values())) / given.seconds
        busy |= upload_and_preview(instance, range(8, 15))
        found = instance.get(run)
        assert found["status"] == "running", "The run ended too soon: give fewer --seconds."
        print(f"{count:,} episodes on {'PostgreSQL and Redis' if instance.postgres else 'SQLite'}, ", end="")
        print(f"{given.people} people, {rate:.0f} requests a second. The run got to {found['progress']:.0%}.")
        report(idle, busy)


if __name__ == "__main__":
    main()
