"""What sets an episode apart, so that its CPR quality is to be read with care.

The database works these out, as one number with a bit for each, since a page counts them over thousands of episodes.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from django.db.models import Case, F, Q, Value, When
from django.db.models.functions import Lower, Trim
from django.db.models.lookups import Exact, GreaterThanOrEqual, In, LessThan

from apps.episodes.models import Episode
from apps.registry.models import Summary

ADULT_YEARS = 18
SHORTEST_S = 60
LEAST_GAP_S = 5


class Caveat(NamedTuple):
    title: str
    why: str


CAVEATS = {
    "simulated": Caveat("Simulated", "No real resuscitation was recorded."),
    "copy": Caveat(
        "Copy of a recording", "Another episode here is of the same recording, which would count twice with this one."
    ),
    "animal": Caveat("Animal", "The guidelines' ranges are for human adults."),
    "child": Caveat("Child", "The guidelines' range of depth is for adults."),
    "mechanical": Caveat("Mechanical CPR", "A device sets the rate and the depth."),
    "automatic": Caveat("Automatic detection", "An algorithm found the compressions, and may miss or add some."),
    "model_labelled": Caveat(
        "Model-labelled", "A model, not a person, gave rhythms. They appear at the shocks, and can end the arrest time."
    ),
    "short": Caveat("Under a minute of arrest", "An excerpt says little about the pauses."),
    "out_of_step": Caveat(
        "Marks out of step",
        "Near a shock the compression marks are early or late. Shift them, or its pauses are wrong.",
    ),
    "gaps": Caveat(
        "Gaps in the recording",
        f"For {LEAST_GAP_S} s or more of its pauses no ECG was recorded, so CPR may have gone on.",
    ),
}
SUBJECTS = {"human": "real people", "animal": "animals", "simulated": "simulations"}
BITS = {name: 1 << place for place, name in enumerate(CAVEATS)}


def _public_animals() -> list[str]:
    """A public experiment is known by its content, whether or not the uploader gave its species."""
    from cprsignal.io import vitabel

    return [name for name, case in vitabel.CASES.items() if case.species != "human"]


def _stored(name: str) -> F:
    return F(f"summary__{name}")


def caveat_bits(of_summary: Callable[[str], Any] = _stored) -> Any:
    """Return the expression for an episode's caveats. Whether it is a copy depends on the others, and is left open."""
    # Few sites fill in "human", so an unknown species is taken for that.
    named = ~Q(patient__species="") & ~Q(In(Lower(Trim("patient__species")), ["", "unknown", "human"]))
    animal = When(named | Q(known_as__in=_public_animals()), then=BITS["animal"])
    child = When(patient__age__lt=ADULT_YEARS, then=BITS["child"])
    others = {
        "simulated": Q(simulated=True),
        "mechanical": Q(cpr_kind=Episode.CprKind.MECHANICAL),
        "automatic": Exact(of_summary("automatic"), True),
        "model_labelled": Exact(of_summary("model_labelled"), True),
        "short": LessThan(of_summary("arrest_s"), SHORTEST_S),
        "out_of_step": Exact(of_summary("shock_out_of_step"), True),
        "gaps": GreaterThanOrEqual(of_summary("unrecorded_s"), LEAST_GAP_S),
    }
    bits: Any = Case(animal, child, default=0)
    for name, holds in others.items():
        bits += Case(When(holds, then=BITS[name]), default=0)
    return bits


def caveats_of(episode: Episode, summary: Summary) -> tuple[str, ...]:
    """Return the caveats of one episode whose summary has just been measured, and is not stored."""

    def measured(name: str) -> Value:
        field: Any = Summary._meta.get_field(name)
        return Value(getattr(summary, name), output_field=field)

    return names_in(Episode.objects.filter(pk=episode.pk).values_list(caveat_bits(measured), flat=True).first() or 0)


@cache
def names_in(bits: int) -> tuple[str, ...]:
    """Return the caveats' names, with that of a copy last."""
    return tuple(sorted((name for name, bit in BITS.items() if bits & bit), key=lambda name: name == "copy"))


@cache
def subject_of(bits: int) -> str:
    return next((name for name in ("simulated", "animal") if bits & BITS[name]), "human")
