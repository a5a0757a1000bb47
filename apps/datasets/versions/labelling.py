"""How the rhythms of a version's episodes were labelled. It is noted at the freeze, as later reviews change it."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import combinations
from typing import TypedDict

from django.db.models import Q

from apps.annotations.agreement import Agreement, Confusion, intervals_of
from apps.annotations.models import Annotation, Assignment, Layer, Origin, ReviewState
from apps.pages.words import counted, listed, percent

SOURCES = {
    "adjudicated": "labelled by two or more annotators and adjudicated",
    "reviewed": "labelled or checked by one person",
    "edited": "entered or edited without review",
    "file": "taken from the recordings' files without review",
    "model": "model-labelled, wholly or in part, without review",
}


class Pair(TypedDict):
    """Two annotators' agreement on the rhythm before adjudication, over the time that both labelled."""

    seconds: float
    agreed_share: float
    kappa: float | None
    low: float | None
    high: float | None


class Labelling(TypedDict):
    """What a version stores as `labelling`. It names no patient and no annotator."""

    episodes: dict[str, int]  # by the names of SOURCES
    blind: int  # the adjudicated episodes on which every annotator was blind
    annotators: int  # of the adjudicated episodes
    pairs: list[Pair]


class LabellingTally:
    """Adds up episodes a batch at a time."""

    def __init__(self) -> None:
        self.episodes: Counter[str] = Counter()
        self.blind = 0
        self.confusions: dict[tuple[int, int], list[tuple[str, Confusion]]] = defaultdict(list)  # by the annotators

    def add(self, patients: Mapping[int, str]) -> None:
        """Add these episodes, which are given by id, each with its patient's key."""
        references = Layer.objects.filter(episode__in=list(patients), is_reference=True)
        rows = list(references.order_by("episode").values_list("pk", "episode", "kind", "episode__review__state"))
        rhythms = Annotation.objects.filter(layer__in=[row[0] for row in rows], kind="rhythm")
        by_model = set(rhythms.filter(origin=Origin.MODEL).values_list("layer", flat=True).distinct())
        # A file's mark keeps its origin when a person moves it, and gains an author.
        touched = ~Q(origin=Origin.FILE) | Q(layer__kind=Layer.Kind.SHARED, author__isnull=False)
        edited = set(rhythms.filter(touched).values_list("layer", flat=True).distinct())
        for layer, pk, kind, state in rows:
            if kind == Layer.Kind.ADJUDICATED:
                self._add_round(pk, patients[pk])
            elif state == ReviewState.REVIEWED:
                self.episodes["reviewed"] += 1
            elif layer in by_model:
                self.episodes["model"] += 1
            else:
                self.episodes["edited" if layer in edited else "file"] += 1

    def _add_round(self, episode_id: int, patient: str) -> None:
        from cprsignal.statistics import confusion_by_time

        blind = dict(Assignment.objects.filter(episode=episode_id, settled=True).values_list("annotator", "blind"))
        layers = Layer.objects.filter(episode=episode_id, kind=Layer.Kind.ANNOTATOR, owner__in=blind)
        # An annotator who finished without marking a rhythm is no second opinion on it.
        rhythms = {layer.owner_id or 0: own for layer in layers if (own := intervals_of(layer, "rhythm"))}
        if len(rhythms) < 2:
            self.episodes["reviewed"] += 1
            return
        self.episodes["adjudicated"] += 1
        self.blind += all(blind[annotator] for annotator in rhythms)
        for one, other in combinations(sorted(rhythms), 2):
            self.confusions[one, other].append((patient, confusion_by_time(rhythms[one], rhythms[other])))

    def labelling(self) -> Labelling:
        agreements = [Agreement.over_patients(own) for _, own in sorted(self.confusions.items())]
        return {
            "episodes": dict(self.episodes),
            "blind": self.blind,
            "annotators": len({annotator for pair in self.confusions for annotator in pair}),
            "pairs": [_stored(agreement) for agreement in agreements if agreement.both_s],
        }


def _stored(found: Agreement) -> Pair:
    """Round the figures, so that every database gives them back equal."""
    seconds, share = round(found.both_s, 6), round(found.agreed_share or 0, 6)
    kappa, low, high = (each and round(each, 6) for each in (found.kappa, found.kappa_low, found.kappa_high))
    return {"seconds": seconds, "agreed_share": share, "kappa": kappa, "low": low, "high": high}


def in_sentences(labelling: Labelling) -> list[str]:
    """Say how the rhythms were labelled. A version that was imported, or frozen by 1.0.0, has no such record."""
    if not (episodes := labelling.get("episodes")):
        return []
    parts = [f"{words} in {counted(episodes[name], 'episode')}" for name, words in SOURCES.items() if name in episodes]
    sentences = [f"In the dataset version, the rhythms were {listed(parts)}."]
    if adjudicated := episodes.get("adjudicated"):
        blindness = "blind to each other's labels and to any filter or shock advice"
        if not labelling["blind"]:
            blindness = "not all blind to each other's labels"
        elif labelling["blind"] < adjudicated:
            blindness += f" in {labelling['blind']:,} of those {adjudicated:,} episodes"
        sentences.append(f"The {labelling['annotators']} annotators were {blindness}.")
    if pairs := labelling["pairs"]:
        sentences.append(_agreement(pairs))
    return sentences


def _agreement(pairs: list[Pair]) -> str:
    agreed = sum(pair["seconds"] * pair["agreed_share"] for pair in pairs) / sum(pair["seconds"] for pair in pairs)
    opening = f"Before adjudication they agreed on {percent(agreed)} of the time that both labelled"
    kappas = sorted(pair["kappa"] for pair in pairs if pair["kappa"] is not None)
    if not kappas:
        return f"{opening}, and used only one label."
    if len(pairs) > 1:
        span = " to ".join(dict.fromkeys(map(_figure, (kappas[0], kappas[-1]))))
        return f"{opening} (Cohen's kappa by time {span}, in {counted(len(kappas), 'pair')} of annotators)."
    low, high = pairs[0]["low"], pairs[0]["high"]
    limits = "" if low is None or high is None else f", 95% CI {_figure(low)} to {_figure(high)}"
    return f"{opening} (Cohen's kappa by time {_figure(kappas[0])}{limits})."


def _figure(kappa: float) -> str:
    return f"{kappa:z.2f}".replace("-", "−")
