"""The pages of uploads. The files themselves go to /api/v1/uploads, which lets the browser show progress."""

from django.contrib import messages
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST, require_safe

from apps.accounts.access import may_change, user_of
from apps.accounts.models import Site
from apps.annotations.models import labelled_episodes
from apps.episodes.models import RHYTHM_CHOICES, Episode, RememberedAnswer, Upload
from apps.jobs.models import ACTIVE, Job, Queue, Status
from apps.jobs.presence import live_workers
from apps.jobs.queue import latest_job
from apps.pages.messages import reporting
from apps.pages.paging import page_of
from apps.workflows.ingest import control, proposals, questions
from apps.workflows.ingest.file_sets import INGEST
from apps.workflows.ingest.progress import overall_status, tally, with_tallies
from apps.workflows.ingest.uploads import SORT
from apps.workflows.views.upload_outcomes import outcome_of
from cprsignal.io import limits

ACTIONS = {"cancel": control.cancel_upload, "retry": control.retry_upload, "clear": control.delete_unread_episodes}


@require_safe
def upload_list(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    page = page_of(request, with_tallies(Upload.objects.visible_to(user)))
    remembered = RememberedAnswer.objects.visible_to(user).select_related("site", "created_by").order_by("-pk")
    context = {
        "page": page,
        "uploads": [(upload, outcome_of(upload), tally(upload)) for upload in page],
        "remembered": [(answer, questions.in_words(answer.hints)) for answer in remembered],
        "may_upload": Site.objects.changeable_by(user).exists(),
    }
    return render(request, "workflows/uploads.html", context)


@require_safe
def new_upload(request: HttpRequest) -> HttpResponse:
    user = user_of(request)
    context = {
        "sites": Site.objects.changeable_by(user),
        "chosen": Site.objects.presumed_for(user),
        "cpr_kinds": Episode.CprKind.values,
        "rhythms": RHYTHM_CHOICES,
        "limits": limits,
    }
    return render(request, "workflows/new_upload.html", context)


@require_safe
def upload_page(request: HttpRequest, upload_id: int) -> HttpResponse:
    user = user_of(request)
    upload = get_object_or_404(with_tallies(Upload.objects.visible_to(user)), pk=upload_id)
    file_sets = upload.file_sets.select_related("episode__patient", "episode__copy_of__patient")
    shown = request.GET.get("status", "")
    page = page_of(request, file_sets.filter(episode__status=shown) if shown in Status.values else file_sets, size=100)
    # A job outlasts its episode's end by a moment, and the page stops refreshing at that end.
    unread = [each.episode_id for each in page if each.episode.status in ACTIVE]
    running = Job.objects.filter(task=INGEST, status=Status.RUNNING, subject_id__in=unread)
    jobs = {job.subject_id: job for job in running}
    status, counts = overall_status(upload), tally(upload)
    context = {
        "upload": upload,
        "outcome": outcome_of(upload),
        "counts": counts,
        "total": sum(counts.values()),
        "ended": sum(count for name, count in counts.items() if name not in ACTIVE),
        "active": status in ACTIVE,
        "unfinished": status in control.UNFINISHED,
        "stopped": any(name in counts for name in control.STOPPED),
        "may_retry": (upload.status in control.STOPPED and upload.originals.exists())
        or upload.episodes.filter(status__in=control.STOPPED, originals__isnull=False).exists(),
        "sorting": latest_job(SORT, upload.pk) if upload.status in ACTIVE else None,
        "no_worker": status in ACTIVE and not live_workers(Queue.INGEST).exists(),
        "page": page,
        "rows": [(each, each.episode, jobs.get(each.episode_id)) for each in page],
        # A notice can give labels away, so someone who annotates the episode blind is not shown it.
        "not_blind": set(labelled_episodes(user).filter(arrivals__upload=upload).values_list("pk", flat=True)),
        "shown": shown,
        "may_change": may_change(user, upload),
    }
    if context["may_change"] and upload.status == Status.DONE and Status.NEEDS_INPUT in counts:
        context |= _waiting_patients(upload, request.GET.get("patient_field", ""))
    return render(request, "workflows/upload.html", context)


def _waiting_patients(upload: Upload, patient_field: str) -> dict[str, object]:
    question = proposals.field_question(upload)
    if not question or patient_field not in [value for value, _ in question["choices"]]:
        patient_field = ""
    proposed = proposals.proposals_of(upload, patient_field)
    return {
        "field_question": question,
        "patient_field": patient_field,
        "proposals": proposed,
        "new_patients": sum(proposal.new for proposal in proposed),
    }


@require_POST
def confirm_patients(request: HttpRequest, upload_id: int) -> HttpResponse:
    user = user_of(request)
    upload = get_object_or_404(Upload.objects.visible_to(user), pk=upload_id)
    with reporting(request):
        proposals.confirm_patients(user=user, upload=upload, patient_field=request.POST.get("patient_field", ""))
    return redirect(upload)


@require_POST
def change_upload(request: HttpRequest, upload_id: int, action: str) -> HttpResponse:
    user = user_of(request)
    upload = get_object_or_404(Upload.objects.visible_to(user), pk=upload_id)
    with reporting(request):
        ACTIONS[action](user=user, upload=upload)
    return redirect(upload)


@require_POST
def forget_answer(request: HttpRequest, answer_id: int) -> HttpResponse:
    user = user_of(request)
    answer = get_object_or_404(RememberedAnswer.objects.visible_to(user), pk=answer_id)
    questions.forget_answer(user=user, answer=answer)
    messages.success(request, "The answer is forgotten. Episodes that were read with it stay as they are.")
    return redirect("uploads")
