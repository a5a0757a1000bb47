import re

from apps.jobs.models import Job
from apps.workflows.ingest.file_sets import INGEST
from tests.fixtures import client_of
from tests.uploading import csv_without_rate, ecg_csv, uploaded

NO_ECG = b"time_s,depth_mm\n" + b"".join(b"%.2f,%d\n" % (row / 100, row % 50) for row in range(500))


def badges(user, upload):
    """The badge that follows the upload's name on its page, in the list and on the home page."""
    badge = rf'Upload {upload["id"]}(?:</a>|</td>|<td>|\s)*<span class="badge (.*?)">(.*?)<'
    return [
        re.findall(badge, client_of(user).get(page).text) for page in (f"/uploads/{upload['id']}/", "/uploads/", "/")
    ]


def test_only_an_upload_whose_cases_all_came_in_is_headed_done(manager):
    whole = uploaded(manager, {"a.csv": ecg_csv(1)})
    assert badges(manager, whole) == [[("done", "done")], [("done", "done")], []]
    partly = uploaded(manager, {"b/case.csv": ecg_csv(2), "c/case.csv": NO_ECG})
    assert partly["status"] == "done"  # as it was released
    assert badges(manager, partly) == [[("warning", "1 of 2 cases read, 1 failed")]] * 3
    asking = uploaded(manager, {"d/case.csv": csv_without_rate(3), "e/case.csv": NO_ECG + b"5.00,1\n"})
    assert badges(manager, asking) == [[("warning", "needs input, 1 failed")]] * 3


def test_a_case_that_is_done_shows_no_progress_while_its_job_winds_up(manager):
    upload = uploaded(manager, {"a.csv": ecg_csv(1)})
    assert Job.objects.filter(task=INGEST).update(status="running", stage="Saving the labels")
    page = client_of(manager).get(f"/uploads/{upload['id']}/").text
    assert "0:10 long" in page and "<progress" not in page
