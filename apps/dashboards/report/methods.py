"""A run's filters and advisors in words, with their sources."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from apps.dashboards.display import parameters, wording
from apps.dashboards.studies import pages_of
from apps.runs.models import EXTERNAL, Run
from apps.runs.studies.base import NO_FILTER, OUTSIDE_THRESHOLD, TRAINED_ON, Choice
from cprsignal.advisors import ADVISORS
from cprsignal.filters import FILTERS
from cprsignal.methods import Method, Registry

REGISTRIES: dict[str, Registry[Any]] = {"filters": FILTERS, "advisors": ADVISORS}
SIGNALS = {"clean": "clean", "mixed": "corrupted", "filtered": "filtered"}


class Described(NamedTuple):
    sentences: list[str]
    sources: list[Method]  # in the order of their numbers in the sentences


def methods_of(run: Run) -> Described:
    study = pages_of(run)
    chosen = [
        (registry, choice["name"])
        for kind, registry in REGISTRIES.items()
        for choice in run.specification[kind]
        if not choice.get("outside")
    ]
    sources = [registry[name] for registry, name in dict.fromkeys(chosen) if name in registry]
    filters, advisors = (
        [_described(registry, choice, sources) for choice in run.specification[kind] if choice["name"] != NO_FILTER]
        for kind, registry in REGISTRIES.items()
    )
    sentences = ["No filter was applied."]
    if filters:
        sentences = [f"The artefact was suppressed with {_each_of(filters)}."]
        if len(filters) < len(run.specification["filters"]):
            sentences.append("The ECG was also scored with no filter.")
    if not study.hides_later_ecg:
        sentences += _look_ahead(run)
    if not advisors:
        return Described([*sentences, "No shock advice was taken."], _as_configured(run, sources))
    signals = [SIGNALS[stage] for stage in study.stages if filters or stage != "filtered"]
    on = f" on the {wording.listed(signals)} ECG" if signals else ""
    advice = f"Shock advice was taken{on} with {_each_of(advisors)}."
    return Described([*sentences, advice], _as_configured(run, sources))


def _as_configured(run: Run, sources: list[Method]) -> list[Method]:
    """Describe each method as its first arm sets it, since a trained method's notes depend on its weights."""
    settings: dict[str | None, Any] = {}
    for arm in run.arms.all():
        own = arm.for_study()
        settings = {own.method: own.parameters, own.advisor: own.advisor_parameters} | settings
    return [method.configured(settings[method.name]) if method.name in settings else method for method in sources]


def _each_of(methods: list[str]) -> str:
    return f"each of {wording.listed(methods)}" if len(methods) > 1 else methods[0]


def _described(registry: Registry[Any], choice: dict[str, Any], sources: list[Method]) -> str:
    name = choice["name"]
    if name == EXTERNAL or choice.get("outside"):
        return _outside(registry, Choice.model_validate(choice))
    method = registry.by_name.get(name)  # a plug-in may have gone
    given = dict(sorted(choice["parameters"].items()))
    settings = parameters.in_a_sentence(name, name, parameters.of_advisor(given) if registry is ADVISORS else given)
    cited = f"“{method.title}” [{sources.index(method) + 1}]" if method else f"a plug-in {registry.noun}"
    return f"{cited} ({name}{f': {settings}' if settings else ''})"


def _outside(registry: Registry[Any], choice: Choice) -> str:
    trained_on = TRAINED_ON[choice.outside.trained_on if choice.outside else ""]
    details = [f"declared training data: {trained_on[0].lower()}{trained_on[1:]}"]
    if registry is ADVISORS:
        details.append(f"a probability advised a shock from {choice.parameters.get('threshold', OUTSIDE_THRESHOLD)}")
    named = "" if choice.name == EXTERNAL else f", “{choice.label}”"
    return f"an outside {registry.noun}{named}, which ran elsewhere on the exported signals ({'; '.join(details)})"


def _look_ahead(run: Run) -> Iterator[str]:
    arms = run.arms.all()
    two_sided = list(dict.fromkeys(arm.filter for arm in arms if wording.reference(arm)[1] == "the whole segment"))
    if two_sided:
        yield f"As set here, {wording.listed(two_sided)} saw the whole segment, which a defibrillator cannot."
