"""Work that must not grow with the square of a registry, also where PostgreSQL's statistics date from before it."""

import io
import itertools
from contextlib import contextmanager

import pytest
from django.db import connection

from apps import database
from apps.accounts.sites import create_site
from apps.annotations.models import Annotation, Layer
from apps.datasets import jobs
from apps.datasets.archive import staging
from apps.datasets.archive.importing import import_version
from apps.datasets.curation.counting import Question
from apps.datasets.curation.index import people_with
from apps.datasets.models import Change, Count, CountedEpisode, DatasetJob
from apps.datasets.versions.freezing import freeze
from apps.episodes.models import Channel, Episode, Patient
from tests.apps.datasets.test_archives import exported

MANY = 400
ON_POSTGRESQL = connection.vendor == "postgresql"


def sql(statement, *values):
    with connection.cursor() as cursor:
        cursor.execute(statement, values or None)
        return cursor.fetchone()[0] if cursor.description else None


@contextmanager
def reading_at_most(rows, model):
    """Only PostgreSQL tells how many rows it reads."""
    read = "SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relid = %s::regclass"
    before = ON_POSTGRESQL and sql(read, model._meta.db_table)
    yield
    if ON_POSTGRESQL:
        assert 0 < sql(read, model._meta.db_table) - before <= rows


def episodes(site, prefix, **fields):
    patients = [Patient(site=site, pseudonym=f"{prefix} {number:016}", **fields) for number in range(MANY)]
    rows = [Episode(site=site, patient=each, status="done", **fields) for each in Patient.objects.bulk_create(patients)]
    return Episode.objects.bulk_create(rows)


def test_an_import_is_shown_in_a_few_passes(north, south, manager):
    episodes(south, "old")
    sql("ANALYZE episodes_episode"), sql("ANALYZE episodes_patient")
    job = DatasetJob.objects.create(kind="import", user=manager, site=north)
    episodes(north, "import", importing=job.pk)
    with reading_at_most(10 * MANY, Episode):
        staging.show(job)
    assert north.episodes.filter(patient__pseudonym__startswith="imported-").count() == MANY


def test_the_people_of_a_page_are_found_in_a_few_passes_over_a_new_count(north, dataset):
    ids = [each.pk for each in episodes(north, "P")]

    def counted():
        count = Count.objects.create(dataset=dataset, tick=0)
        rows = (
            CountedEpisode(count=count, episode_id=pk, patient_key=str(at // 2), outcome={})
            for at, pk in enumerate(ids)
        )
        CountedEpisode.objects.bulk_create(rows)
        return count

    counted()
    sql("ANALYZE datasets_countedepisode")
    count = counted()
    with reading_at_most(4 * MANY, CountedEpisode):
        assert sorted(people_with(count, ids[:40:2])) == ids[:40]


if ON_POSTGRESQL:

    def test_no_query_is_compiled(db):
        assert sql("SHOW jit") == "off"

    @pytest.mark.django_db(transaction=True)
    def test_a_job_leaves_statistics_of_what_it_wrote(north, dataset, monkeypatch):
        monkeypatch.setattr(database, "FEW_ROWS", 10)
        monkeypatch.setattr(jobs, "REPORT_EVERY_S", 3600)
        episodes(north, "P")
        count = Question.of(dataset.created_by, dataset).answer()
        for rows in (count.episodes.all(), Change.objects.filter(tick__lte=count.tick)):
            assert f" rows={rows.count()} " in rows.explain().splitlines()[0]

else:

    def steps_of(work):
        """SQLite's count of its own instructions, which no load on the machine changes."""
        steps = itertools.count()
        connection.connection.set_progress_handler(lambda: next(steps) < 0, 1)
        try:
            work()
        finally:
            connection.connection.set_progress_handler(None, 1)
        return next(steps)

    def test_an_import_does_no_more_in_a_full_instance_than_in_an_empty_one(add, dataset, north, manager):
        add("VF", cpr=True), add("VF"), add("NSR")
        archive = exported(freeze(user=manager, dataset=dataset)).getvalue()

        def import_into(name):
            site = create_site(name=name, manager=manager)
            return steps_of(lambda: import_version(user=manager, site=site, file=io.BytesIO(archive)))

        few = import_into("First")
        others = episodes(north, "P")
        layers = Layer.objects.bulk_create(Layer(episode=each, kind="file", is_reference=True) for each in others)
        Annotation.objects.bulk_create(Annotation(layer=each, kind="shock", start_s=1) for each in layers)
        signal = {"kind": "ecg", "position": 0, "fs": 1, "start_s": 0, "length": 1}
        Channel.objects.bulk_create(Channel(episode=each, **signal) for each in others)
        assert import_into("Second") - few < MANY
