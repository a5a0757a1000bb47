from django.db.models import QuerySet
from django.http import HttpRequest
from ninja import Field, Router, Schema
from ninja.pagination import paginate

from apps.accounts.access import user_of
from apps.accounts.models import Collaboration, Member, Role, Site

router = Router(tags=["sites"])


class SiteOut(Schema):
    id: int
    name: str
    slug: str


class MemberOut(Schema):
    username: str = Field(alias="user.username")
    site: str = Field(alias="site.slug")
    role: Role


class CollaborationOut(Schema):
    id: int
    name: str
    home: int | None = Field(alias="home_id", description="The site whose own collaboration this is.")
    sites: list[SiteOut]


@router.get("/sites", response=list[SiteOut])
@paginate
def list_sites(request: HttpRequest) -> QuerySet[Site]:
    return Site.objects.visible_to(user_of(request))


@router.get("/members", response=list[MemberOut])
@paginate
def list_members(request: HttpRequest, site: str = "") -> QuerySet[Member]:
    members = Member.objects.visible_to(user_of(request)).select_related("user", "site").order_by("pk")
    return members.filter(site__slug=site) if site else members


@router.get("/collaborations", response=list[CollaborationOut])
@paginate
def list_collaborations(request: HttpRequest) -> QuerySet[Collaboration]:
    return Collaboration.objects.visible_to(user_of(request)).prefetch_related("sites")
