import logging

from django.http import HttpRequest, HttpResponse, JsonResponse
from django.shortcuts import render
from django.utils.deprecation import MiddlewareMixin

from apps.jobs.faults import is_full_disk

FULL_DISK = "The server's disk is full, so nothing was stored. Ask its operator to free some space, then try again."

log = logging.getLogger(__name__)


class FullDiskMiddleware(MiddlewareMixin):
    """Whichever request meets a full disk says so."""

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        if not is_full_disk(error):
            return None
        log.error("The disk is full.")
        if request.path.startswith("/api/"):
            return JsonResponse({"detail": FULL_DISK}, status=507)
        return render(request, "jobs/full_disk.html", {"detail": FULL_DISK}, status=507)
