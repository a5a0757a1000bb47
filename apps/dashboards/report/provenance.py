"""Where a run's numbers come from: its data, its settings and its methods. An erasure leaves all of this."""

import json
from collections.abc import Mapping
from typing import Any

from apps.dashboards.display import wording
from apps.dashboards.display.panel import Cell, Panel, Table
from apps.datasets.archive.credits import credits_of
from apps.datasets.curation.flow import stage_words
from apps.datasets.models import Version
from apps.datasets.rules import Rules, in_words
from apps.datasets.versions.sealing import count_test_runs
from apps.runs.models import Run
from apps.runs.planning.specification import Specification
from cprsignal.version import __version__


def settings_of(run: Run) -> dict[str, str]:
    """Return the settings that bear on this kind of study, apart from its methods."""
    given = run.specification
    settings = {"Study": run.kind.title, "Preset": given["preset"] or "none"}
    settings |= run.kind.facts(Specification.model_validate(given))
    return settings | {
        "Minimum compression fraction": f"{given['least_compression_fraction']:g}",
        "Split": given["split"],
        "Seed": str(given["seed"]),
        "Software": f"cprweb {run.software_version}",
    }


def tuned_on(run: Run) -> dict[str, list[str]]:
    """Return, for each method of any arm, the run's recordings that it was trained or tuned on."""
    return {name: seen for arm in run.arms.all() for name, seen in arm.tuned_on.items()}


def warnings_of(run: Run) -> list[str]:
    counts = [f"{len(seen)} for {name}" for name, seen in tuned_on(run).items()]
    warnings = []
    if counts:
        warnings.append(
            f"Some of these recordings had been used to train or tune the methods ({wording.listed(counts)}), "
            "so the results may be better than they would be on new patients."
        )
    if undeclared := list(dict.fromkeys(name for arm in run.arms.all() for name in arm.undeclared)):
        warnings.append(f"It was not declared whether these recordings had trained {wording.listed(undeclared)}.")
    return warnings


def use_of_test_split(version: Version) -> str:
    """Say how the test split has been used so far. A later run raises the count."""
    if not version.totals.get("test_segments"):
        return "This dataset version has no test split."
    dataset = version.dataset
    state = "The test split has never been sealed"
    if dataset.sealed_at:
        state = f"The test split was sealed on {wording.moment(dataset.sealed_at)}"
    if dataset.locked_at:
        state += f" and opened to the locked methods on {wording.moment(dataset.locked_at)}"
    runs = wording.counted(count_test_runs(dataset), "run")
    since = " (since its import)" if version.imported else ""
    return f"{state}. {runs} had touched it when this report was made{since}."


def _facts(run: Run) -> list[tuple[str, str]]:
    version, totals = run.version, run.version.totals
    simulated = f"{totals['simulated']:,} of {totals['segments']:,} segments" if version.simulated else "none"
    facts = [
        ("Run", f"{run.pk}{f', a repeat of run {run.repeat_of_id}' if run.repeat_of_id else ''}"),
        ("Started and finished", f"{wording.moment(run.created_at)} to {wording.moment(run.finished_at)}"),
        ("Dataset version", f"{version}, frozen on {wording.moment(version.created_at)}"),
        ("Content hash (SHA-256)", version.sha256),
        ("Sites in the version", ", ".join(site["name"] for site in totals.get("sites", ()))),
        ("Species in the version", ", ".join(version.species) or "unknown"),
        ("Simulated in the version", simulated),
        *(("Data credit", credit) for credit in credits_of(version)),
        ("Test split", f"{use_of_test_split(version)} {version.split_note}".strip()),
        *settings_of(run).items(),
    ]
    if version.unseen_segments:
        facts.append(("Not seen by a curator", wording.counted(version.unseen_segments, "segment")))
    if run.software_version != __version__:
        facts.append(("Summaries and method notes", f"cprweb {__version__}, which made this report"))
    if version.erased_patients:
        erased = wording.counted(version.erased_patients, "patient")
        facts.append(("Erased since freezing", f"{erased}, so the version no longer matches its hash"))
    outside = {name: words for arm in run.arms.all() for name, words in wording.outside_methods(arm).items()}
    tuned = [
        (f"{name} was trained or tuned on", ", ".join(seen))
        for name, seen in tuned_on(run).items()
        if name not in outside
    ]
    tuned += [(f"{name}, an outside method, declares that it was trained on", words) for name, words in outside.items()]
    return facts + (tuned or [("Trained or tuned on", "No method declares any of this run's recordings.")])


def _pairs(key: str, title: str, heads: list[str], rows: list[tuple[str, str]], caption: str = "") -> Panel:
    return Panel(key, title, caption, table=Table(heads, [[Cell(name), Cell(text)] for name, text in rows], labels=2))


def _flow(version: Version) -> Panel:
    rows = []
    for stage in version.flow:
        reasons = "; ".join(f"{each['reason']}: {each['count']:,}" for each in stage["excluded"])
        counts = (Cell(f"{stage[name]:,}") for name in ("screened", "kept"))
        rows.append([Cell(stage_words(stage["title"])), Cell(reasons or wording.MISSING), *counts])
    table = Table(["", "Excluded", "Screened", "Kept"], rows, labels=2)
    return Panel("dataset-flow", "How the dataset version was screened", table=table)


def provenance_panels(run: Run) -> list[Panel]:
    rules = [
        (field.title or name, in_words(run.version.rules[name], name))
        for name, field in Rules.model_fields.items()
        if name in run.version.rules
    ]
    caption = "Where no site, device, rhythm or review state is chosen, all are used."
    return [
        _pairs("run-facts", "Data and settings", ["", ""], _facts(run)),
        _pairs("dataset-rules", "The dataset version's rules", ["", ""], rules, caption),
        _flow(run.version),
    ]


def specification_text(run: Run) -> str:
    """Write a file for `cprweb run` with every parameter, one method or setting to a line.

    It names the version beside its hash, since two versions with the same content share one.
    """
    given: Mapping[str, Any] = {"version": run.version.sha256, "version_name": str(run.version), **run.specification}
    lines = []
    for name, value in given.items():
        text = json.dumps(value)
        if name in ("filters", "advisors") and value:
            text = "[\n" + ",\n".join(f"    {json.dumps(choice)}" for choice in value) + "\n  ]"
        lines.append(f'  "{name}": {text}')
    return "{\n" + ",\n".join(lines) + "\n}"
