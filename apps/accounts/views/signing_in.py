"""Signing in, passwords, tokens and joining by invitation."""

from typing import Any

from axes.utils import reset as unlock
from django.contrib.auth import login
from django.contrib.auth import views as auth
from django.contrib.auth.decorators import login_not_required
from django.contrib.auth.forms import UserCreationForm
from django.contrib.auth.models import User
from django.contrib.messages.views import SuccessMessageMixin
from django.db import transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse_lazy
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_http_methods, require_POST

from apps.accounts import audit, members, tokens
from apps.accounts.access import user_of
from apps.accounts.forms import TokenForm
from apps.accounts.models import Collaboration
from apps.pages.messages import reporting


class SignIn(auth.LoginView):
    def form_valid(self, form: Any) -> HttpResponse:
        audit.record_personal(form.get_user(), "login")
        return super().form_valid(form)

    def form_invalid(self, form: Any) -> HttpResponse:
        if user := User.objects.filter(username=form.cleaned_data.get("username", "")).first():
            audit.record_personal(user, "failed-login")
        return super().form_invalid(form)


class ChangePassword(SuccessMessageMixin, auth.PasswordChangeView):
    template_name = "registration/password.html"
    success_url = reverse_lazy("account")
    success_message = "Your password is changed, and your other browsers are signed out."
    extra_context = {"validlink": True}

    def form_valid(self, form: Any) -> HttpResponse:
        audit.record_personal(form.user, "change-password")
        return super().form_valid(form)


class ResetPassword(SuccessMessageMixin, auth.PasswordResetConfirmView):
    template_name = "registration/password.html"
    success_url = reverse_lazy("login")
    success_message = "Your password is set. Sign in with it."

    def form_valid(self, form: Any) -> HttpResponse:
        audit.record_personal(form.user, "reset-password")
        unlock(username=form.user.username)
        return super().form_valid(form)


@never_cache
@require_http_methods(["GET", "HEAD", "POST"])
def account(request: HttpRequest) -> HttpResponse:
    user, secret = user_of(request), ""
    form = TokenForm(request.POST if request.method == "POST" else None)
    if form.is_valid():
        secret, form = tokens.create_token(user=user, name=form.cleaned_data["name"]), TokenForm()
    context = {
        "form": form,
        "secret": secret,
        "tokens": user.tokens.order_by("-pk"),
        "memberships": user.memberships.select_related("site"),
        "has_admin": user.is_superuser or Collaboration.objects.changeable_by(user).exists(),
    }
    return render(request, "accounts/account.html", context)


@require_POST
def revoke_token(request: HttpRequest, token_id: int) -> HttpResponse:
    with reporting(request, "The token is revoked."):
        tokens.revoke_token(token=get_object_or_404(user_of(request).tokens.all(), pk=token_id))
    return redirect("account")


@login_not_required
@never_cache
@require_http_methods(["GET", "HEAD", "POST"])
def invitation(request: HttpRequest, secret: str) -> HttpResponse:
    found = members.invitation_for(secret)
    if found is None:
        return render(request, "accounts/invitation.html", status=404)
    signed_in = request.user.is_authenticated
    form: Any = None if signed_in else UserCreationForm(request.POST if request.method == "POST" else None)
    if request.method == "POST" and (signed_in or form.is_valid()):
        with reporting(request, f"Welcome to {found.site}."), transaction.atomic():
            user = user_of(request) if signed_in else form.save()
            members.accept_invitation(user=user, invitation=found)
            login(request, user, backend="django.contrib.auth.backends.ModelBackend")
        return redirect("home")
    return render(request, "accounts/invitation.html", {"invitation": found, "form": form})
