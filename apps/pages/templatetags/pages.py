"""Tags and filters that every template has without loading them."""

import secrets
from collections.abc import Iterable

from django import template
from django.template.defaulttags import CsrfTokenNode
from django.utils.html import format_html
from django.utils.safestring import SafeString, mark_safe

from apps.pages import palette, problems, words
from apps.pages.forms import FORM_ID
from apps.pages.glossary import TERMS
from cprsignal.version import __version__

register = template.Library()
register.filter(words.clock)


@register.simple_tag(takes_context=True)
def csrf_token(context: template.Context) -> SafeString:
    """Django's tag, which every form has, and with it the id by which a repeat of the form is known."""
    token = CsrfTokenNode().render(context)
    return format_html('{}<input type="hidden" name="{}" value="{}">', token, FORM_ID, secrets.token_hex(32))


@register.simple_tag
def term(name: str, text: str = "") -> SafeString:
    """A term that explains itself on hover and on focus."""
    return format_html('<abbr class="term" tabindex="0" data-tip="{}">{}</abbr>', TERMS[name], text or name)


@register.simple_tag
def rhythm_chip(rhythm: str, code: bool = False) -> SafeString:
    """Name a rhythm beside its colour. `code` is for a place that has several and no room to spell them out."""
    text = rhythm if code else words.SHORT_RHYTHM_WORDS.get(rhythm, rhythm)
    colour = palette.RHYTHM_COLOURS.get(rhythm, palette.GREY)
    return format_html('<span class="chip" style="--chip:{}" title="{}">{}</span>', colour, TERMS.get(rhythm, ""), text)


@register.filter
def once_each(messages: Iterable[object] | None) -> list[object]:
    """On a slow server a job's page is loaded twice on the way to its result, and leaves its messages twice."""
    return list({str(message): message for message in messages or ()}.values())


@register.simple_tag
def status_badge(status: str) -> SafeString:
    return format_html('<span class="badge {}">{}</span>', status, words.status_words(status))


@register.simple_tag
def palette_css() -> SafeString:
    return mark_safe(f"<style>:root{{{palette.css_variables()}}}</style>")


@register.simple_tag
def software_version() -> str:
    return __version__


@register.filter
def counted(count: int | None, nouns: str) -> str:
    """`{{ n|counted:"patient" }}`, or with both forms: `{{ n|counted:"case has,cases have" }}`."""
    return words.counted(count or 0, *nouns.split(","))


register.filter(problems.reworded)
register.filter(words.listed)
register.filter(words.status_words)
register.filter(words.value_words)


@register.simple_tag(takes_context=True)
def nav_link(context: template.Context, address: str, text: str, *also: str) -> SafeString:
    """A link of the top bar, marked while the page is at or under its address, or under one of `also`."""
    here = context["request"].path.startswith((address, *also))
    return format_html('<a href="{}" aria-current="{}">{}</a>', address, "page" if here else "false", text)


@register.simple_tag(takes_context=True)
def sort_link(context: template.Context, order: str, text: str) -> SafeString:
    """A column's heading that sorts by it, and the other way when clicked again."""
    query = context["request"].GET.copy()
    arrow = {order: " ↑", f"-{order}": " ↓"}.get(query.get("order", ""), "")
    query["order"] = f"-{order}" if query.get("order") == order else order
    query.pop("page", None)
    return format_html('<a href="?{}">{}{}</a>', query.urlencode(), text, arrow)
