from types import SimpleNamespace

import pytest
from django.db import transaction
from django.db.models.functions import Now

from apps.jobs import queue, turns
from apps.jobs.models import Job, Worker
from apps.jobs.tasks import Task
from apps.jobs.threads import THREADS, threads
from apps.jobs.waiting import wait_for
from worker.tasks import TASKS

done = []


def count_down(number):
    done.append(1 / number)
    if number > 1:
        queue.enqueue("count-down", [number - 1], "runs")


@pytest.fixture
def jobs(db, monkeypatch):
    done.clear()
    monkeypatch.setitem(TASKS, "count-down", Task(f"{__name__}.count_down"))
    return Job.objects.filter(task="count-down")


def test_with_no_worker_the_waiter_does_its_own_jobs_and_those_that_follow(jobs):
    [other] = queue.enqueue("summarise-run", [1], "runs")
    queue.enqueue("count-down", [2], "runs")
    assert wait_for(jobs)
    assert done == [0.5, 1]
    assert list(Job.objects.exclude(status="done")) == [other]


def test_a_living_worker_is_waited_for_on_a_spare_thread(jobs, monkeypatch):
    counts = []
    monkeypatch.setattr(threads, "resize", counts.append)
    Worker.objects.create(name="w", queue="runs", seen_at=Now())
    queue.enqueue("count-down", [1], "runs")
    assert not wait_for(jobs, patience_s=0.03)
    assert (done, counts) == ([], [THREADS + 1, THREADS])


def test_a_job_that_raises_in_the_waiter_is_failed(jobs):
    queue.enqueue("count-down", [0], "runs")
    with pytest.raises(ZeroDivisionError):
        wait_for(jobs)
    assert jobs.get().status == "failed"


def test_rows_are_created_and_deleted_in_batches(db):
    turns.create_in_turns(Job(task="t", subject_id=number) for number in range(300))
    turns.delete_in_turns(Job.objects.filter(subject_id__gte=7))
    assert sorted(Job.objects.values_list("subject_id", flat=True)) == list(range(7))


def test_slow_work_after_a_commit_does_not_shrink_the_turns(transactional_db, monkeypatch):
    clock, sizes = [0.0], []

    def write(batch):
        sizes.append(len(batch))
        transaction.on_commit(lambda: clock.append(clock[-1] + 10 * turns.TURN_S))

    monkeypatch.setattr(turns, "time", SimpleNamespace(monotonic=lambda: clock[-1]))
    turns.write_in_turns(range(42), write, first=2)
    assert sizes == [2, 8, 32]
