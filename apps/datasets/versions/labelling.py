"""How the rhythms of a version's episodes were labelled. It is noted at the freeze, as later reviews change it."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import combinations
from typing import TypedDict

from apps.annotations.agreement import Agreement, Confusion, intervals_of
from apps.annotations.models import Annotation, Assignment, Layer, Origin, Review, ReviewState
from apps.pages.words import counted, listed, number, percent
from cprsignal.spans import total_s, without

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
    unbacked_share: float  # of the labelled time in annotators' episodes, that whose rhythm no annotator gave


class LabellingTally:
    """Adds up episodes a batch at a time."""

    def __init__(self) -> None:
        self.episodes: Counter[str] = Counter()
        self.blind = 0
        self.labelled_s = self.unbacked_s = 0.0  # in the episodes that annotators labelled
        self.confusions: dict[tuple[int, int], list[tuple[str, Confusion]]] = defaultdict(list)  # by the annotators

    def add(self, patients: Mapping[int, str]) -> None:
        """Add these episodes, which are given by id, each with its patient's key."""
        layers = list(Layer.objects.filter(episode__in=list(patients), is_reference=True).order_by("episode"))
        reviews = Review.objects.filter(episode__in=list(patients), state=ReviewState.REVIEWED)
        confirmed = set(reviews.values_list("episode", flat=True))
        rhythms = Annotation.objects.filter(layer__in=layers, kind="rhythm")
        origins = set(rhythms.values_list("layer", "origin").distinct())
        labelled = {pk for pk, _ in origins}
        for layer in (layer for layer in layers if layer.pk in labelled):
            annotators = self._add_round(layer, patients[layer.episode_id or 0]) if layer.readers else 0
            if annotators:
                source = "adjudicated" if annotators > 1 else "reviewed"
            elif layer.episode_id in confirmed and layer.kind != Layer.Kind.ADJUDICATED:
                source = "reviewed"
            elif (layer.pk, Origin.MODEL) in origins:
                source = "model"
            else:
                source = "file" if _has_the_files_rhythms(layer) else "edited"
            self.episodes[source] += 1

    def _add_round(self, reference: Layer, patient: str) -> int:
        """Add what an adjudication's annotators said, and return how many of them marked a rhythm."""
        from cprsignal.statistics import confusion_by_time

        # Settled assignments are never withdrawn, so any beyond the layer's own are of a later round.
        settled = Assignment.objects.filter(episode=reference.episode_id, settled=True).order_by("pk")
        blind = dict(settled.values_list("annotator", "blind")[: reference.readers])
        layers = Layer.objects.filter(episode=reference.episode_id, kind=Layer.Kind.ANNOTATOR, owner__in=list(blind))
        rhythms = {layer.owner_id or 0: own for layer in layers if (own := intervals_of(layer, "rhythm"))}
        # An adjudication keeps the earlier labels where no annotator marked any, and can be edited afterwards.
        for start_s, end_s, label in intervals_of(reference, "rhythm") if rhythms else ():
            backed = [(start, end) for own in rhythms.values() for start, end, theirs in own if theirs == label]
            self.labelled_s += end_s - start_s
            self.unbacked_s += total_s(without([(start_s, end_s)], backed))
        self.blind += len(rhythms) > 1 and all(blind[annotator] for annotator in rhythms)
        for one, other in combinations(sorted(rhythms), 2):
            self.confusions[one, other].append((patient, confusion_by_time(rhythms[one], rhythms[other])))
        return len(rhythms)

    def labelling(self) -> Labelling:
        agreements = [Agreement.over_patients(own) for _, own in sorted(self.confusions.items())]
        return {
            "episodes": dict(self.episodes),
            "blind": self.blind,
            "annotators": len({annotator for pair in self.confusions for annotator in pair}),
            "pairs": [_stored(agreement) for agreement in agreements if agreement.both_s],
            "unbacked_share": round(self.unbacked_s / (self.labelled_s or 1), 3),
        }


def _has_the_files_rhythms(layer: Layer) -> bool:
    if layer.kind == Layer.Kind.FILE:
        return True
    of_files, own = Layer.objects.filter(episode=layer.episode_id, kind=Layer.Kind.FILE), intervals_of(layer, "rhythm")
    return any(intervals_of(each, "rhythm") == own for each in of_files)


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
        blindness = "assigned blind to each other's labels and to any filter or shock advice"
        if not labelling["blind"]:
            blindness = "not all blind to each other's labels"
        elif labelling["blind"] < adjudicated:
            blindness += f" in {labelling['blind']:,} of the {adjudicated:,} adjudicated episodes"
        sentences.append(f"The {labelling['annotators']} annotators were {blindness}.")
    if pairs := labelling["pairs"]:
        sentences.append(_agreement(pairs))
    if share := labelling["unbacked_share"]:
        sentences.append(
            f"In the episodes that annotators labelled, {percent(share)} of the labelled time has a rhythm that "
            "none of them gave: it was kept from earlier labels, or set during or after the adjudication."
        )
    return sentences


def _agreement(pairs: list[Pair]) -> str:
    agreed = sum(pair["seconds"] * pair["agreed_share"] for pair in pairs) / sum(pair["seconds"] for pair in pairs)
    opening = f"Before adjudication they agreed on {percent(agreed)} of the time that both labelled"
    kappas = sorted(pair["kappa"] for pair in pairs if pair["kappa"] is not None)
    if not kappas:
        return f"{opening}, and used only one label."
    if len(pairs) > 1:
        span = " to ".join(dict.fromkeys(number(kappa, 2) for kappa in (kappas[0], kappas[-1])))
        return f"{opening} (Cohen's kappa by time {span}, in {counted(len(kappas), 'pair')} of annotators)."
    low, high = pairs[0]["low"], pairs[0]["high"]
    limits = "" if low is None or high is None else f", 95% CI {number(low, 2)} to {number(high, 2)}"
    return f"{opening} (Cohen's kappa by time {number(kappas[0], 2)}{limits})."
