from collections.abc import Callable

from django.core.exceptions import BadRequest
from django.http import Http404, HttpRequest, HttpResponse, JsonResponse
from django.utils.deprecation import MiddlewareMixin

POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:"
NUL = "The request holds a NUL character, which no text may. Remove it."
View = Callable[[HttpRequest], HttpResponse]


def content_security_policy(get_response: View) -> View:
    """The browser loads nothing from outside, and sends nothing there."""

    def respond(request: HttpRequest) -> HttpResponse:
        response = get_response(request)
        response.setdefault("Content-Security-Policy", POLICY)
        return response

    return respond


class SameOnBothDatabases(MiddlewareMixin):
    """Input that only one of the two databases takes gets the same answer on both."""

    def process_request(self, request: HttpRequest) -> HttpResponse | None:
        """PostgreSQL can neither store nor look for a NUL, and what SQLite stores must be able to move there."""
        found = "\0" in request.path or "%00" in request.META.get("QUERY_STRING", "")
        if request.content_type != "multipart/form-data":  # files are not read here, and their fields are checked
            form = request.content_type == "application/x-www-form-urlencoded"
            found = found or (b"%00" if form else rb"\u0000") in request.body.replace(rb"\\", b"")
        if found and not request.path.startswith("/api/"):
            raise BadRequest(NUL)
        return JsonResponse({"detail": NUL}, status=422) if found else None

    def process_exception(self, request: HttpRequest, error: Exception) -> HttpResponse | None:
        """SQLite cannot look for an id of over 63 bits, which nothing has."""
        if not (isinstance(error, OverflowError) and "SQLite INTEGER" in str(error)):
            return None
        if not request.path.startswith("/api/"):
            raise Http404
        return JsonResponse({"detail": "Nothing has so large an id."}, status=404)
