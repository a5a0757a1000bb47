from collections.abc import Callable

from django.core.exceptions import BadRequest
from django.http import HttpRequest, HttpResponse, JsonResponse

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


def refuse_nul(get_response: View) -> View:
    """PostgreSQL can neither store nor look for a NUL, and what SQLite stores must be able to move there."""

    def respond(request: HttpRequest) -> HttpResponse:
        found = "\0" in request.path or "%00" in request.META.get("QUERY_STRING", "")
        if request.content_type != "multipart/form-data":  # files are not read here, and their fields are checked
            form = request.content_type == "application/x-www-form-urlencoded"
            found = found or (b"%00" if form else b"\\u0000") in request.body.replace(b"\\\\", b"")
        if not found:
            return get_response(request)
        if request.path.startswith("/api/"):
            return JsonResponse({"detail": NUL}, status=422)
        raise BadRequest(NUL)

    return respond
