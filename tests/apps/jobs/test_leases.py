from datetime import timedelta

import pytest
from django.utils import timezone

from apps.jobs import leases, queue
from apps.jobs.models import Job, Worker
from apps.jobs.sweep import forget_old_work, sweep
from apps.jobs.tasks import Task

pytestmark = pytest.mark.django_db
LONG_AGO = timezone.now() - timedelta(days=60)
TASKS = {"toil": Task("builtins.print", give_up="given.up")}


@pytest.fixture
def job():
    return queue.enqueue("toil", [7], "runs")[0]


@pytest.fixture
def woken(monkeypatch):
    ids = []
    monkeypatch.setattr(queue, "wake", lambda jobs: ids.extend(job.pk for job in jobs))
    return ids


def test_workers_hear_of_a_job_only_when_it_is_committed(woken, django_capture_on_commit_callbacks):
    with django_capture_on_commit_callbacks(execute=True):
        [job] = queue.enqueue("toil", [7], "runs")
        assert woken == []
    assert woken == [job.pk]


def test_a_job_delivered_twice_is_claimed_once(job):
    assert leases.claim(job.pk, "first").worker == "first"
    assert leases.claim(job.pk, "second") is None


def test_a_queue_is_worked_oldest_first_and_apart_from_the_other(job):
    [upload] = queue.enqueue("toil", [8], "ingest")
    [later] = queue.enqueue("toil", [9], "runs")
    assert [leases.claim_next("runs", "w") for _ in range(3)] == [job, later, None]
    assert leases.claim_next("ingest", "w") == upload


def test_a_lapsed_lease_is_queued_again_and_its_old_holder_can_no_longer_finish(job, woken):
    old = leases.claim(job.pk, "slow")
    sweep(TASKS)
    assert leases.renew(old)
    Job.objects.update(lease_until=LONG_AGO)
    sweep(TASKS)
    assert woken == [job.pk]
    new = leases.claim(job.pk, "quick")
    leases.finish(old)
    assert not leases.renew(old)
    assert (Job.objects.get().status, new.attempts) == ("running", 2)


def test_a_job_that_keeps_losing_its_worker_fails_and_its_subject_is_told(job, settings, monkeypatch):
    told = []
    monkeypatch.setattr(leases, "import_string", lambda path: lambda *given: told.append(given))
    for _ in range(settings.JOB_ATTEMPTS):
        assert leases.claim(job.pk, "doomed")
        Job.objects.update(lease_until=LONG_AGO)
        sweep(TASKS)
    assert Job.objects.get().status == "failed"
    assert told == [(7, "Its worker stopped answering. It was tried 5 times.")]


def test_stopping_a_worker_costs_its_job_no_attempt(job):
    leases.hand_back(leases.claim(job.pk, "w"))
    assert leases.claim(job.pk, "w").attempts == 1


def test_a_cancelled_job_loses_its_lease(job):
    held = leases.claim(job.pk, "w")
    queue.cancel(Job.objects.all())
    assert not leases.renew(held)


def test_a_lost_message_is_sent_again_only_while_a_worker_idles(job, woken):
    [waiting] = queue.enqueue("toil", [8], "runs")
    Job.objects.update(woken_at=LONG_AGO)
    Worker.objects.create(name="w", queue="runs", seen_at=timezone.now())
    held = leases.claim(job.pk, "w")
    sweep(TASKS)
    assert woken == []
    leases.finish(held)
    sweep(TASKS)
    assert woken == [waiting.pk]


def test_old_jobs_are_forgotten_unless_they_failed():
    for status in ("done", "cancelled", "failed"):
        Job.objects.create(task="toil", subject_id=1, queue="runs", status=status, finished_at=LONG_AGO)
    forget_old_work()
    assert [job.status for job in Job.objects.all()] == ["failed"]
