"""A frozen version: its page, its seal, and its comparison with another."""

from collections import Counter
from typing import Any

from django.http import Http404, HttpRequest, HttpResponse
from django.shortcuts import get_object_or_404, redirect, render
from django.views.decorators.http import require_POST, require_safe

from apps.accounts.access import may_change, user_of
from apps.datasets.archive.credits import credits_of
from apps.datasets.models import Dataset, Version
from apps.datasets.rules import KINDS, Rules, in_words, parse_rules
from apps.datasets.versions import labelling, sealing
from apps.datasets.versions.comparing import earlier_twin, rule_changes, version_changes
from apps.datasets.versions.splits import patients_on_both_sides
from apps.datasets.versions.standing import standing_at_once
from apps.datasets.views.datasets import dataset_or_404
from apps.pages.downloads import csv_download
from apps.pages.ids import id_in
from apps.pages.messages import reporting
from apps.pages.paging import page_of
from apps.runs.catalogue import parameters_in_words
from apps.runs.planning.starting import runnable_versions
from cprsignal.advisors import ADVISORS
from cprsignal.filters import FILTERS


def version_or_404(request: HttpRequest, pk: int, number: int) -> Version:
    versions = Version.objects.visible_to(user_of(request)).select_related("dataset__collaboration")
    return get_object_or_404(versions, dataset=pk, number=number)


@require_safe
def version_page(request: HttpRequest, pk: int, number: int) -> HttpResponse:
    user, version = user_of(request), version_or_404(request, pk, number)
    dataset, rules = version.dataset, parse_rules(version.rules)
    dataset_visible = Dataset.objects.visible_to(user).filter(pk=pk).exists()
    standing = standing_at_once(user, version)
    context = {
        "dataset": dataset,
        "dataset_visible": dataset_visible,
        "version": version,
        "totals": version.totals,
        "flow": version.flow,
        "labelling": labelling.in_sentences(version.labelling),
        "standing": standing,
        "rules": [(rule.title, in_words(getattr(rules, name), name)) for name, rule in Rules.model_fields.items()],
        "twin": earlier_twin(user, version),
        "on_both_sides": standing.on_both_sides if standing else patients_on_both_sides(version),
        "credits": standing.credits if standing else credits_of(version),
        "others": dataset_visible and dataset.versions.exclude(pk=version.pk).exists(),
        "runs": version.runs.order_by("-pk")[:10],
        "locked_arms": [
            (
                arm,
                parameters_in_words(FILTERS, arm["filter"], arm["parameters"]),
                parameters_in_words(ADVISORS, arm["advisor"], arm["advisor_parameters"]),
            )
            for arm in dataset.locked_arms
        ],
        "lockable": sealing.development_runs(version).order_by("-pk"),
        "test_runs": sealing.count_test_runs(dataset),
        "may_export": may_change(user, version),
        "may_change": may_change(user, dataset),
        "may_run": runnable_versions(user).filter(pk=version.pk).exists(),
    }
    return render(request, "datasets/version.html", context)


@require_POST
def seal(request: HttpRequest, pk: int, number: int) -> HttpResponse:
    version = version_or_404(request, pk, number)
    with reporting(request):
        sealing.seal(user=user_of(request), dataset=version.dataset)
    return redirect(version)


@require_POST
def lock(request: HttpRequest, pk: int, number: int) -> HttpResponse:
    version, run = version_or_404(request, pk, number), request.POST.get("run", "")
    with reporting(request):
        sealing.lock(user=user_of(request), version=version, run_id=id_in(run) or 0)
    return redirect(version)


@require_safe
def flow_table(request: HttpRequest, pk: int, number: int) -> HttpResponse:
    version, rows = version_or_404(request, pk, number), []
    for stage in version.flow:
        rows.append([stage["title"], "screened", "", stage["screened"]])
        rows += [[stage["title"], "excluded", each["reason"], each["count"]] for each in stage["excluded"]]
        rows.append([stage["title"], "kept", "", stage["kept"]])
    return csv_download(["stage", "outcome", "reason", "count"], rows, f"flow-{version.sha256[:12]}.csv")


def _by_class(kind: str, *versions: Version) -> list[tuple[Any, ...]]:
    """Return the AHA's classes of which either version has segments of this kind, with the row of each version."""
    name = {"clean": "aha", "pair": "aha_of_pairs"}.get(kind)
    rows = zip(*(version.totals[name] for version in versions), strict=True) if name else ()
    return [both for both in rows if any(row["segments"] for row in both)]


@require_safe
def compare(request: HttpRequest, pk: int) -> HttpResponse:
    """`?earlier=` and `?later=` are version numbers. The default is the last version and the one before it."""
    dataset = dataset_or_404(request, pk)
    versions = {str(version.number): version for version in dataset.versions.order_by("number")}
    try:
        later = versions[request.GET.get("later") or list(versions)[-1]]
        earlier = versions[request.GET.get("earlier") or list(versions)[list(versions.values()).index(later) - 1]]
    except (KeyError, IndexError):
        raise Http404 from None
    found = version_changes(earlier, later)
    context = {
        "dataset": dataset,
        "versions": versions.values(),
        "earlier": earlier,
        "later": later,
        "page": page_of(request, found, 100),
        "counts": dict(Counter(each.change for each in found)),
        "rules": [
            (r["title"], in_words(r["before"], r["rule"]), in_words(r["after"], r["rule"]))
            for r in rule_changes(earlier, later)
        ],
        "classes": [
            (KINDS[kind], earlier.totals["kinds"][kind], later.totals["kinds"][kind], _by_class(kind, earlier, later))
            for kind in KINDS
        ],
    }
    return render(request, "datasets/compare.html", context)
