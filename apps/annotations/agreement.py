"""How far annotators agree on the rhythm, by time."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

from django.contrib.auth.models import User

from apps.annotations.layers import marks_of, reference_of
from apps.annotations.models import Assignment, Layer, hidden_from
from apps.episodes.models import EpisodeQuerySet
from cprsignal.labels import RHYTHMS
from cprsignal.spans import without

Confusion = Counter[tuple[str, str]]


@dataclass(frozen=True)
class Agreement:
    """`matrix` holds seconds, with the first annotator's `labels` down and the second's across.

    All but `one_sided_s`, the time that only one of them labelled, is over the time that both labelled.
    """

    kappa: float | None
    kappa_low: float | None
    kappa_high: float | None
    patients: int
    agreed_share: float | None
    both_s: float
    one_sided_s: float
    labels: list[str]
    matrix: list[list[float]]

    @classmethod
    def over_patients(cls, confusions: Iterable[tuple[int | str, Confusion]]) -> "Agreement":
        """Pool the episodes' confusions, each of which comes with its patient."""
        from cprsignal.statistics import kappa_interval

        by_patient: dict[int | str, Confusion] = defaultdict(Counter)
        confusion: Confusion = Counter()
        for patient, own in confusions:
            by_patient[patient].update(own)
            confusion.update(own)
        kappa = kappa_interval(by_patient.values())
        shared = {pair: seconds for pair, seconds in confusion.items() if all(pair)}
        labels = [label for label in RHYTHMS if any(label in pair for pair in shared)]
        both_s = sum(shared.values())
        return cls(
            kappa=kappa.value,
            kappa_low=kappa.low,
            kappa_high=kappa.high,
            patients=kappa.ecg_patients,
            agreed_share=sum(shared.get((label, label), 0) for label in labels) / both_s if both_s else None,
            both_s=both_s,
            one_sided_s=sum(seconds for pair, seconds in confusion.items() if not all(pair)),
            labels=labels,
            matrix=[[shared.get((one, other), 0.0) for other in labels] for one in labels],
        )

    @property
    def agreed_percent(self) -> float:
        return 100 * (self.agreed_share or 0)

    @property
    def rows(self) -> list[tuple[str, list[tuple[float, float, bool]]]]:
        """For a page: each label, with the seconds of each cell, its share of the row, and whether they agree."""
        return [
            (
                label,
                [
                    (seconds, seconds / (sum(row) or 1), label == other)
                    for other, seconds in zip(self.labels, row, strict=True)
                ],
            )
            for label, row in zip(self.labels, self.matrix, strict=True)
        ]


@dataclass(frozen=True)
class PairAgreement:
    """`unfinished` counts the episodes on which one of the two is still at work."""

    first: str
    second: str
    episodes: int
    unfinished: int
    blind: bool
    all_time: Agreement
    pauses: Agreement

    @property
    def parts(self) -> list[tuple[str, Agreement]]:
        return [("all time", self.all_time), ("pauses alone", self.pauses)]


def agreement_of(user: User, episodes: EpisodeQuerySet) -> list[PairAgreement]:
    """Each pair of annotators, with their seconds pooled over the episodes that they share.

    The pauses are all time outside compressions, as the reference or any annotator of the episode has them.
    """
    from cprsignal.statistics import confusion_by_time

    episodes = episodes.exclude(pk__in=hidden_from(user))
    annotator_layers = Layer.objects.visible_to(user).filter(kind=Layer.Kind.ANNOTATOR, episode__in=episodes)
    layers = {(layer.episode_id, layer.owner_id): layer for layer in annotator_layers}
    rounds = defaultdict(list)
    assignments = Assignment.objects.filter(episode__in=episodes).select_related("annotator", "episode")
    for assignment in assignments.order_by("annotator__username"):
        if layer := layers.get((assignment.episode_id, assignment.annotator_id)):
            rounds[assignment.episode].append((assignment, layer))

    shared: dict[tuple[str, str], list[tuple[Assignment, Assignment, Confusion, Confusion]]] = defaultdict(list)
    for episode, readers in rounds.items():
        if len(readers) < 2:
            continue
        marked = [span for _, layer in readers for *span, _ in intervals_of(layer, "compression-period")]
        compressed = [*reference_of(episode).under_compressions(), *((start, end) for start, end in marked)]
        pauses = without([(episode.start_s, episode.end_s)], compressed)
        rhythms = [(assignment, intervals_of(layer, "rhythm")) for assignment, layer in readers]
        for (one, first), (other, second) in combinations(rhythms, 2):
            confusions = confusion_by_time(first, second), confusion_by_time(first, second, within=pauses)
            shared[one.annotator.username, other.annotator.username].append((one, other, *confusions))
    return [
        PairAgreement(
            *names,
            episodes=len(found),
            unfinished=sum(not (one.finished_at and other.finished_at) for one, other, *_ in found),
            blind=all(one.blind and other.blind for one, other, *_ in found),
            all_time=Agreement.over_patients((one.episode.patient_id, own) for one, _, own, _ in found),
            pauses=Agreement.over_patients((one.episode.patient_id, own) for one, _, _, own in found),
        )
        for names, found in sorted(shared.items())
    ]


def intervals_of(layer: Layer, kind: str) -> list[tuple[float, float, str]]:
    return [(mark.start_s, mark.end_s or mark.start_s, mark.label) for mark in marks_of(layer, kind)]
