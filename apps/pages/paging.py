from typing import Any

from django.core.paginator import Page, Paginator
from django.http import HttpRequest
from ninja import Field, Schema
from ninja.pagination import LimitOffsetPagination


class ApiPages(LimitOffsetPagination):
    class Input(Schema):
        limit: int = Field(100, ge=1, le=100_000)
        offset: int = Field(0, ge=0, le=2**31)


def page_of(request: HttpRequest, items: Any, size: int = 50) -> Page:
    """The page that `?page=` asks for, to be shown with pages/pager.html."""
    return Paginator(items, size).get_page(request.GET.get("page"))
