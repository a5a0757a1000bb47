"""A method's parameters by their titles. Files and the API keep the keywords."""

from collections.abc import Mapping
from typing import Any

from apps.pages.words import listed
from apps.runs.models import SWITCH_WORDS, setting_in_words
from cprsignal.advisors import ADVISORS
from cprsignal.filters import FILTERS
from cprsignal.methods import Parameter

OF_ADVISOR = "advisor "  # `Arm.swept` puts this before the keywords of the advisor.


def _parameter(filter_name: str, advisor: str, keyword: str) -> Parameter | None:
    """An outside method has no declared parameters, and a plug-in may have gone."""
    method = ADVISORS.by_name.get(advisor) if keyword.startswith(OF_ADVISOR) else FILTERS.by_name.get(filter_name)
    own = keyword.removeprefix(OF_ADVISOR)
    return next((each for each in method.parameters if each.name == own), None) if method else None


def title_of(filter_name: str, advisor: str, keyword: str) -> str:
    """Return a parameter's title with its unit, for an axis or the head of a row."""
    if not (found := _parameter(filter_name, advisor, keyword)):
        return keyword.removeprefix(OF_ADVISOR)
    return f"{found.title} ({found.unit})" if found.unit else found.title


def in_words(filter_name: str, advisor: str, settings: Mapping[str, Any]) -> str:
    """Return settings as "Harmonics: 3; Step size: 0.01"."""
    return "; ".join(f"{title_of(filter_name, advisor, key)}: {_value(value)}" for key, value in settings.items())


def in_a_sentence(filter_name: str, advisor: str, settings: Mapping[str, Any]) -> str:
    """Return settings as "harmonics 3, cut-off 4.0 Hz". A list of values is a sweep."""
    return ", ".join(
        setting_in_words(_parameter(filter_name, advisor, key), key.removeprefix(OF_ADVISOR), _value(value))
        for key, value in settings.items()
    )


def _value(value: Any) -> str:
    if isinstance(value, list):
        return f"swept over {listed(map(_value, value))}"
    return SWITCH_WORDS[str(value)] if isinstance(value, bool) else str(value)


def of_advisor(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {OF_ADVISOR + keyword: value for keyword, value in settings.items()}
