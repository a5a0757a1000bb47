"""The simulated arrests of `benchmarks.registry`. They are made once, in a folder, and copied into each instance."""

import multiprocessing
import os
import shutil
from itertools import cycle
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from cprsignal import Recording, simulate
from cprsignal.simulate import Phase

COUNTS_PER_MV = 400  # as a defibrillator records
FIRST_RHYTHMS = ("VF", "VF", "ASY", "PEA", "VT")


def arrest(seed: int, seconds: float) -> Recording:
    """An ECG with a mark and a depth for each compression, a rhythm throughout, and a shock after each VF or VT."""
    rng = np.random.default_rng(seed)
    first, phases, left_s = FIRST_RHYTHMS[seed % len(FIRST_RHYTHMS)], [], seconds
    later = str(rng.choice(["ASY", "PEA", "VF"])) if first in ("VF", "VT") else first
    steps = [(first, 21, True, False), (first, 18, False, False), (later, 2, False, first in ("VF", "VT"))]
    for rhythm, duration_s, cpr, shock in cycle([*steps, (later, 22, True, False)]):
        phases.append(Phase(rhythm, min(left_s, duration_s + int(rng.integers(3))), cpr, shock))
        if not (left_s := left_s - phases[-1].duration_s):
            break
    recording = simulate.episode(phases, seed=seed, references=())
    values = recording.channels[0].values
    values[:] = np.round(values * COUNTS_PER_MV) / COUNTS_PER_MV
    return recording


def _add(pk: int, seconds: float, slug: str = "registry") -> None:
    from django.db import connection, transaction

    from apps.accounts.models import Site
    from apps.annotations.layers import add_marks
    from apps.episodes.models import Episode
    from apps.episodes.signals import store_channel
    from apps.registry.summarising import summarise_episode

    site = Site.objects.get(slug=slug)
    if connection.vendor == "sqlite":
        connection.cursor().execute("PRAGMA synchronous=OFF")
    recording, rng = arrest(pk, seconds), np.random.default_rng(pk)
    episode = Episode(pk=pk, site=site, patient_id=pk, status="done", end_s=seconds, simulated=True, cpr_kind="manual")
    with mock.patch("os.fsync"):  # What a crash loses is made again.
        channel = store_channel(episode, 0, recording.channels[0])
    flags = {name: bool(rng.random() < share) for name, share in (("witnessed", 0.6), ("rosc", 0.4), ("survived", 0.1))}
    person = {"age": int(rng.integers(18, 95)), "sex": str(rng.choice(["female", "male"])), **flags}
    with transaction.atomic():
        site.patients.create(
            pk=pk, pseudonym=f"S-{pk:05}", first_rhythm=FIRST_RHYTHMS[pk % len(FIRST_RHYTHMS)], **person
        )
        episode.save()
        channel.save()
        layer = episode.layers.create(kind="file", name="File", is_reference=True)
        add_marks(layer=layer, marks=recording.marks, origin="file")
    summarise_episode(pk)


def make(count: int, seconds: float) -> None:
    """Inside the folder's own instance: add the episodes that it lacks, on every core."""
    from django.core.management import call_command
    from django.db import connection

    from apps.accounts.models import Site
    from apps.accounts.sites import create_site
    from apps.episodes.models import Episode
    from apps.registry.summarising import summarise_all

    call_command("migrate", verbosity=0)
    if not Site.objects.exists():
        create_site(name="Registry")
    missing = sorted(set(range(1, count + 1)) - set(Episode.objects.values_list("pk", flat=True)))
    connection.close()
    with multiprocessing.get_context("fork").Pool() as pool:
        pool.starmap(_add, [(pk, seconds) for pk in missing], chunksize=10)
    summarise_all()


def copy_from(folder: str, count: int, seconds: float) -> None:
    """Inside an instance that is not serving yet: take the first episodes, and print a manager's session and token.

    Another site gets one new episode of each first rhythm, on which the benchmark warms up.
    """
    from django.conf import settings
    from django.core.management import call_command
    from django.core.management.color import no_style
    from django.db import connection, connections, transaction

    from apps.accounts.sites import create_site
    from apps.accounts.tokens import create_token
    from apps.annotations.models import Annotation, Layer
    from apps.database import insert_rows
    from apps.episodes.models import Channel, Episode, Patient
    from apps.registry.models import Shock, Summary
    from tests.fixtures import client_of, make_member

    call_command("migrate", verbosity=0)
    manager = make_member(create_site(name="Registry"), username="manager")
    for name in ("Receiving", "Rehearsal"):
        create_site(name=name, manager=manager)
    source = {"ENGINE": "django.db.backends.sqlite3", "NAME": Path(folder, "cprweb.sqlite3"), "OPTIONS": {}}
    connections.settings["made"] = connection.settings_dict | source
    paths: dict[Any, str] = {Patient: "pk", Episode: "pk"} | dict.fromkeys((Channel, Layer, Summary, Shock), "episode")

    def count_on() -> None:
        for statement in connection.ops.sequence_reset_sql(no_style(), list(paths)):
            connection.cursor().execute(statement)

    with transaction.atomic():
        for model, path in paths.items():
            rows = model._base_manager.using("made").filter(**{f"{path}__lte": count})
            model._base_manager.bulk_create(rows, batch_size=500)
        marks = Annotation.objects.using("made").filter(layer__episode__lte=count)
        insert_rows(Annotation, marks.order_by("pk").values().iterator())
    count_on()
    for pk in range(count + 1, count + 1 + len(FIRST_RHYTHMS)):
        _add(pk, seconds, "rehearsal")
    count_on()
    for pk in range(1, count + 1):
        name = Path("storage", Episode(pk=pk).folder)
        shutil.copytree(folder / name, settings.DATA_DIR / name, copy_function=os.link)
    print(client_of(manager).cookies["sessionid"].value, create_token(user=manager, name="Benchmark"))
