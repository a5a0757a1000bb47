"""Signing in, passwords, tokens and joining by invitation."""

from typing import Any

from django.conf import settings
from django.contrib import messages
from django.contrib.auth import authenticate, login
from django.contrib.auth import views as auth
from django.contrib.auth.decorators import login_not_required
from django.contrib.auth.models import User
from django.contrib.messages.views import SuccessMessageMixin
from django.db import IntegrityError, transaction
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.urls import reverse_lazy
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_http_methods, require_POST

from apps.accounts import audit, members, passwords, tokens
from apps.accounts.access import user_of
from apps.accounts.forms import JoinForm, TokenForm
from apps.accounts.models import Collaboration, Token
from apps.pages.messages import reporting
from apps.pages.repeats import answers_repeats, is_repeat, secret_for


class SignIn(auth.LoginView):
    def form_valid(self, form: Any) -> HttpResponse:
        audit.record_personal(form.get_user(), "login")
        return super().form_valid(form)

    def form_invalid(self, form: Any) -> HttpResponse:
        if user := User.objects.filter(username=form.cleaned_data.get("username", "")).first():
            audit.record_personal(user, "failed-login")
            if getattr(self.request, "axes_failures_since_start", 0) == settings.AXES_FAILURE_LIMIT:
                audit.record_about(None, "lock-out", user)
        return super().form_invalid(form)


class ChangePassword(SuccessMessageMixin, auth.PasswordChangeView):
    template_name = "registration/password.html"
    success_url = reverse_lazy("account")
    success_message = "Your password is changed, and your other browsers are signed out. API tokens still work."
    extra_context = {"validlink": True}

    def form_valid(self, form: Any) -> HttpResponse:
        passwords.after_own_change(user=form.user)
        return super().form_valid(form)


class LinkChecker:
    """Stands in for Django's token generator, whose links can be neither withdrawn nor replaced."""

    def check_token(self, person: User | None, secret: str | None) -> bool:
        return passwords.working_link(person, secret) is not None


class ResetPassword(auth.PasswordResetConfirmView):
    template_name = "registration/password.html"
    token_generator: Any = LinkChecker()

    def form_valid(self, form: Any) -> HttpResponse:
        secret = self.request.session.pop(auth.INTERNAL_RESET_SESSION_TOKEN)
        with reporting(self.request, "Your password is set. Sign in with it. Any API tokens of yours are revoked."):
            passwords.use_link(person=form.user, secret=secret, password=form.cleaned_data["new_password1"])
        return redirect("login")


@answers_repeats
@never_cache
@require_http_methods(["GET", "HEAD", "POST"])
def account(request: HttpRequest) -> HttpResponse:
    user, secret = user_of(request), ""
    form = TokenForm(request.POST if request.method == "POST" else None)
    if form.is_valid():
        drawn = secret_for(request)
        if not is_repeat(request):
            tokens.create_token(user=user, name=form.cleaned_data["name"], secret=drawn)
        secret, form = tokens.token_text(drawn), TokenForm()
        if not user.tokens.filter(sha256=tokens.digest(secret)).exists():
            messages.info(request, "The token that this form made has been revoked. No other was made.")
            return redirect("account")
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
    token = get_object_or_404(Token.objects.visible_to(user_of(request)), pk=token_id)
    with reporting(request, "The token is revoked."):
        tokens.revoke_tokens(user=user_of(request), tokens=[token])
    return redirect("account")


def _sign_in_again(request: HttpRequest) -> HttpResponse:
    """Answer a repeated Join. The browser has dropped the first answer, and the login with it."""
    if not request.user.is_authenticated:
        name, password = request.POST.get("username", "").strip(), request.POST.get("password1", "")
        if user := authenticate(request, username=name, password=password):
            audit.record_personal(user, "login")
            login(request, user)
    return redirect("home")


@answers_repeats
@login_not_required
@never_cache
@require_http_methods(["GET", "HEAD", "POST"])
def invitation(request: HttpRequest, secret: str) -> HttpResponse:
    if is_repeat(request):
        return _sign_in_again(request)
    found = members.invitation_for(secret)
    if found is None:
        return render(request, "accounts/invitation.html", status=404)
    signed_in = request.user.is_authenticated
    form: Any = None if signed_in else JoinForm(request.POST if request.method == "POST" else None)
    if request.method == "POST" and (signed_in or form.is_valid()):
        try:
            with reporting(request, f"Welcome to {found.site}."), transaction.atomic():
                user = user_of(request) if signed_in else form.save()
                members.accept_invitation(user=user, invitation=found)
                if not signed_in:
                    login(request, user, backend="django.contrib.auth.backends.ModelBackend")
            return redirect("home")
        except IntegrityError:
            if signed_in:
                raise
            form.add_error("username", "Somebody has just taken that name. Choose another.")
    return render(request, "accounts/invitation.html", {"invitation": found, "form": form})
