"""A page's words for the names that segments and the API use."""

from django import template

from apps.datasets.curation.cohort import animals_among
from apps.datasets.curation.counts import split_caution
from apps.datasets.curation.flow import stage_words
from apps.datasets.rules import CLASS_WORDS, FLAG_WORDS
from cprsignal.studies.pairs import PROTOCOLS

register = template.Library()
register.filter(stage_words)
register.filter(animals_among)
register.filter(split_caution)


@register.filter
def flag_words(flag: str) -> str:
    return FLAG_WORDS.get(flag, flag)


@register.filter
def class_words(rhythm_class: str) -> str:
    return CLASS_WORDS.get(rhythm_class, "")


@register.filter
def protocol_words(protocol: str) -> str:
    return PROTOCOLS[protocol].title if protocol in PROTOCOLS else protocol
