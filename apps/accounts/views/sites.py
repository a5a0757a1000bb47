"""Sites and their members."""

from typing import Any

from django.core.exceptions import PermissionDenied
from django.db.models import Count
from django.http import HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.cache import never_cache
from django.views.decorators.http import require_POST, require_safe

from apps.accounts import audit, collaborations, members, sites
from apps.accounts.access import may_change, require_change, user_of
from apps.accounts.forms import CollaborationForm, InvitationForm, NewSiteForm, SiteForm
from apps.accounts.models import Collaboration, Invitation, Member, Role, Site
from apps.pages.messages import reporting


def site_of(request: HttpRequest, site_id: int) -> Site:
    return get_object_or_404(Site.objects.visible_to(user_of(request)), pk=site_id)


def managed_site(request: HttpRequest, site_id: int) -> Site:
    site = site_of(request, site_id)
    require_change(user_of(request), site, members.MANAGERS)
    return site


def _member(request: HttpRequest, member_id: int) -> Member:
    return get_object_or_404(Member.objects.visible_to(user_of(request)), pk=member_id)


def _collaboration_form(request: HttpRequest, data: Any = None) -> CollaborationForm:
    form: Any = CollaborationForm(data, prefix="collaboration")
    form.fields["site"].queryset = Site.objects.changeable_by(user_of(request))
    return form


def _list_page(request: HttpRequest, **forms: Any) -> HttpResponse:
    user = user_of(request)
    context = {
        "sites": Site.objects.visible_to(user).annotate(people=Count("members")).order_by("name"),
        "collaborations": Collaboration.objects.visible_to(user)
        .filter(home=None)
        .prefetch_related("sites", "curators"),
        "manages": Site.objects.changeable_by(user).exists(),
        "site_form": NewSiteForm(),
        "collaboration_form": _collaboration_form(request),
    }
    return render(request, "accounts/sites.html", context | forms)


@require_safe
def site_list(request: HttpRequest) -> HttpResponse:
    return _list_page(request)


@require_POST
def new_site(request: HttpRequest) -> HttpResponse:
    user, form = user_of(request), NewSiteForm(request.POST)
    if not user.is_superuser:
        raise PermissionDenied("Only an administrator can add a site.")
    if not form.is_valid():
        return _list_page(request, site_form=form)
    given = form.cleaned_data
    site = sites.create_site(name=given["name"], slug=given["slug"].lower(), manager=user if given["manage"] else None)
    audit.record(user, "create", site, [site.pk])
    return redirect("site", site.pk)


@require_POST
def new_collaboration(request: HttpRequest) -> HttpResponse:
    user, form = user_of(request), _collaboration_form(request, request.POST)
    if not Site.objects.changeable_by(user).exists():
        raise PermissionDenied("Only a site's managers can start a collaboration.")
    if not form.is_valid():
        return _list_page(request, collaboration_form=form)
    return redirect("collaboration", collaborations.create_collaboration(user=user, **form.cleaned_data).pk)


def _site_page(request: HttpRequest, site: Site, **more: Any) -> HttpResponse:
    user = user_of(request)
    context = {
        "site": site,
        "manages": may_change(user, site),
        "members": site.members.select_related("user").order_by("user__username"),
        "invitations": Invitation.objects.visible_to(user).valid().filter(site=site).order_by("pk"),
        "roles": Role.values,
        "site_form": SiteForm(instance=site),
        "invitation_form": InvitationForm(),
    }
    return render(request, "accounts/site.html", context | more)


@require_safe
def site(request: HttpRequest, site_id: int) -> HttpResponse:
    return _site_page(request, site_of(request, site_id))


@require_POST
def change_site(request: HttpRequest, site_id: int) -> HttpResponse:
    form = SiteForm(request.POST, instance=managed_site(request, site_id))
    if not form.is_valid():
        return _site_page(request, site_of(request, site_id), site_form=form)
    with reporting(request, "The settings are saved."):
        sites.change_site(user=user_of(request), site=form.instance, **form.cleaned_data)
    return redirect("site", site_id)


@never_cache
@require_POST
def invite(request: HttpRequest, site_id: int) -> HttpResponse:
    site, form = managed_site(request, site_id), InvitationForm(request.POST)
    if not form.is_valid():
        return _site_page(request, site, invitation_form=form)
    link = request.build_absolute_uri(members.invite(user=user_of(request), site=site, **form.cleaned_data))
    return _site_page(request, site, link=link, link_use="Send this link to the person. It works once, for 7 days.")


@require_POST
def withdraw_invitation(request: HttpRequest, invitation_id: int) -> HttpResponse:
    invitation = get_object_or_404(Invitation.objects.visible_to(user_of(request)), pk=invitation_id)
    with reporting(request, "The link no longer works."):
        members.withdraw_invitation(user=user_of(request), invitation=invitation)
    return redirect("site", invitation.site_id)


@require_POST
def change_role(request: HttpRequest, member_id: int) -> HttpResponse:
    member = _member(request, member_id)
    with reporting(request, f"The role of {member.user} is changed."):
        members.change_role(user=user_of(request), member=member, role=request.POST.get("role", ""))
    return redirect("site", member.site_id)


@require_POST
def remove_member(request: HttpRequest, member_id: int) -> HttpResponse:
    member = _member(request, member_id)
    with reporting(request, f"{member.user} no longer belongs to {member.site}."):
        members.remove_member(user=user_of(request), member=member)
    return redirect("sites") if member.user == request.user else redirect("site", member.site_id)


@never_cache
@require_POST
def reset_link(request: HttpRequest, member_id: int) -> HttpResponse:
    member = _member(request, member_id)
    link = request.build_absolute_uri(members.reset_link(user=user_of(request), member=member))
    use = f"Give this link to {member.user}, to set a new password. It works once, for a day."
    return _site_page(request, member.site, link=link, link_use=use)
