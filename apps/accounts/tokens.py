"""API tokens: long random secrets, so a plain hash protects them."""

import hashlib
import secrets
from datetime import timedelta

from django.contrib.auth.models import User
from django.utils import timezone

from apps.accounts import audit
from apps.accounts.models import Token


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def create_token(*, user: User, name: str) -> str:
    """Returns the secret, which cannot be shown again."""
    secret = f"cpr_{secrets.token_hex(24)}"
    token = Token.objects.create(user=user, name=name, sha256=digest(secret))
    audit.record_personal(user, "create", token)
    return secret


def revoke_token(*, token: Token) -> None:
    audit.record_personal(token.user, "delete", token)
    token.delete()


def owner_of(secret: str) -> User | None:
    token = Token.objects.select_related("user").filter(sha256=digest(secret), user__is_active=True).first()
    if token is None:
        return None
    now = timezone.now()
    if token.used_at is None or now - token.used_at > timedelta(minutes=10):  # spares most reads a write
        Token.objects.filter(pk=token.pk).update(used_at=now)
    return token.user
