"""The checks that every view makes. Which objects they cover is decided by each model's own queries."""

from typing import Any

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest


def user_of(request: HttpRequest) -> User:
    """The signed-in user. The middleware has turned everyone else away."""
    assert isinstance(request.user, User)
    return request.user


def may_change(user: User, subject: Any) -> bool:
    return type(subject).objects.changeable_by(user).filter(pk=subject.pk).exists()


def require_change(user: User, subject: Any, who: str) -> None:
    """Refuse, with a 403 that says `who` may, a user who sees the subject but may not change it."""
    if not may_change(user, subject):
        raise PermissionDenied(f"Only {who} can do this.")
