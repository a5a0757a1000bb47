from collections.abc import Callable
from typing import Any

from django.contrib.auth.middleware import LoginRequiredMiddleware
from django.contrib.auth.models import AnonymousUser
from django.http import HttpRequest, HttpResponse, HttpResponseBase, JsonResponse

from apps.accounts.tokens import owner_of


class LoginOrTokenMiddleware(LoginRequiredMiddleware):
    """Every route needs a login unless its view says otherwise. The API takes a token as well."""

    def process_request(self, request: HttpRequest) -> None:
        scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
        if request.path.startswith("/api/") and scheme.lower() == "bearer":
            request.user = owner_of(secret.strip()) or AnonymousUser()

    def handle_no_permission(self, request: HttpRequest, view_func: Callable[..., HttpResponseBase]) -> Any:
        if request.path.startswith("/api/") and request.path != "/api/v1/docs":
            detail = "Sign in, or send a valid token as 'Authorization: Bearer TOKEN'. `cprweb token USER` makes one."
            return JsonResponse({"detail": detail}, status=401, headers={"WWW-Authenticate": "Bearer"})
        if request.headers.get("HX-Request"):  # a login page does not belong inside a fragment
            return HttpResponse(status=401, headers={"HX-Refresh": "true"})
        return super().handle_no_permission(request, view_func)
