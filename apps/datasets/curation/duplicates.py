"""The same signal present twice, whole or as an excerpt, and the patients who are therefore one person."""

import hashlib
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from itertools import combinations

import numpy as np
from django.db.models import QuerySet

from apps.database import in_pages
from apps.datasets.curation.caches import remember
from apps.datasets.curation.cutting import Candidate
from apps.datasets.models import Landmarks, Segment
from apps.episodes.models import Channel, Episode
from apps.episodes.signals import read_samples
from apps.episodes.whole_copies import whole_copies_among
from apps.jobs.models import Status
from cprsignal.provenance import PIECE, SPAN, fingerprints
from cprsignal.signals import stretches

LANDMARK = np.dtype([("fingerprint", "<u8"), ("at", "<i8")])
ONE_IN = 256  # about one landmark a second
BUCKETS, AT_A_TIME = 64, 100

# For two episodes' ids, what to add to a sample of the first to reach the same sample of the second.
Overlaps = dict[tuple[int, int], int]


def landmarks_of(channel: Channel) -> bytes:
    """Return the fingerprints that their own value selects, so a copy selects the same ones wherever it starts."""
    pieces = [np.empty(0, LANDMARK)]
    for first in range(0, channel.length - SPAN, PIECE):
        values = read_samples(channel, first, min(first + PIECE + SPAN, channel.length))
        found = fingerprints(values)
        at = np.flatnonzero(found < 2**64 // ONE_IN)
        # Flat lines and smooth waves turn so seldom that strangers share their fingerprints.
        turns = np.r_[0, np.cumsum(np.diff(values[1:] > values[:-1]))]
        at = at[turns[at + SPAN - 1] - turns[at] >= 12]
        pieces.append(np.rec.fromarrays([found[at], at + first], dtype=LANDMARK))
    table = np.concatenate(pieces)
    _, once, counts = np.unique(table["fingerprint"], return_index=True, return_counts=True)
    return table[once[counts == 1]].tobytes()


def stored_landmarks(ecg: Channel) -> bytes:
    """Return the channel's landmarks from the cache, or else from its samples."""
    table = Landmarks.objects.filter(channel=ecg.pk).values_list("table", flat=True).first()
    return landmarks_of(ecg) if table is None else bytes(table)


def _is_a_match(places: Sequence[int]) -> bool:
    """Say whether the landmarks that two signals share at one shift are too many and too far apart for chance."""
    return len(places) >= 3 and max(places) - min(places) >= 2 * SPAN


def copies_of(ecg: Channel, among: QuerySet[Episode], table: bytes | None = None) -> list[int]:
    """Return the ids of the other finished episodes in `among` whose first ECG shares samples with this one.

    `table` is `landmarks_of(ecg)`, if the caller has it. The channel need not be saved.
    """
    own = np.frombuffer(stored_landmarks(ecg) if table is None else table, LANDMARK)
    others = Channel.objects.filter(episode__in=among.filter(status=Status.DONE).exclude(pk=ecg.episode_id), kind="ecg")
    # Every upload comes here for each of its site's episodes, so no model is built for them.
    rows = others.order_by("-position").values_list("episode", "pk", "sha256")
    firsts = {episode_id: (pk, sha256) for episode_id, pk, sha256 in rows}
    episode_of = {pk: episode_id for episode_id, (pk, _) in firsts.items()}
    found = {episode_id for episode_id, (_, sha256) in firsts.items() if sha256 == ecg.sha256}
    for channel_id, content in _tables_of(list(episode_of)):
        theirs = np.frombuffer(content, LANDMARK)
        _, here, there = np.intersect1d(own["fingerprint"], theirs["fingerprint"], True, return_indices=True)
        if len(here):
            places, shifts = own["at"][here], theirs["at"][there] - own["at"][here]
            if any(_is_a_match(places[shifts == by].tolist()) for by in np.unique(shifts)):
                found.add(episode_of[channel_id])
    return sorted(found)


def _tables_of(channel_ids: list[int]) -> Iterator[tuple[int, bytes]]:
    """Yield the landmarks of each channel that still exists, and keep those that were not in the cache."""
    for some in in_pages(channel_ids, 500):
        stored = dict(Landmarks.objects.filter(channel__in=some).values_list("channel", "table"))
        yield from stored.items()
        for channel in Channel.objects.filter(pk__in=set(some) - stored.keys()):
            with suppress(FileNotFoundError):  # It has just been deleted.
                yield from store_landmarks([channel]).items()


def store_landmarks(ecgs: Sequence[Channel]) -> dict[int, bytes]:
    """Return the landmarks of a few channels by id, and keep those that were not in the cache."""
    stored = dict(Landmarks.objects.filter(channel__in=[ecg.pk for ecg in ecgs]).values_list("channel", "table"))
    if made := [Landmarks(channel=ecg, table=landmarks_of(ecg)) for ecg in ecgs if ecg.pk not in stored]:
        remember(Landmarks, made)
    return stored | {row.pk: row.table for row in made}


def find_overlaps(ecgs: Mapping[int, Channel], report: Callable[[float], None] = lambda share: None) -> Overlaps:
    """Find the ECGs that share samples. Gain, offset and file format do not matter; a filtered copy is not found."""
    overlaps = _overlaps_by_landmarks(ecgs, report)
    for one, other in whole_copies_among(ecgs.values(), known=overlaps):
        overlaps[one, other] = overlaps[other, one] = 0
    return overlaps


def _shared_landmarks(ecgs: Sequence[Channel], report: Callable[[float], None]) -> Iterator[list[list[int]]]:
    """Yield each fingerprint that several ECGs have, as rows of it, an ECG's place in the list, and where it lies.

    A registry has millions of landmarks, so they are dealt by fingerprint into files that each fit in memory.
    """
    with ExitStack() as stack:
        files = [stack.enter_context(tempfile.SpooledTemporaryFile(2**16)) for _ in range(BUCKETS)]
        for first in range(0, len(ecgs), AT_A_TIME):
            report(first / len(ecgs))
            some = ecgs[first : first + AT_A_TIME]
            stored = store_landmarks(some)
            tables = [np.frombuffer(stored[ecg.pk], LANDMARK) for ecg in some]
            table, owners = np.concatenate(tables), np.repeat(np.arange(len(some)) + first, list(map(len, tables)))
            rows = np.column_stack([table["fingerprint"].astype(np.int64), owners, table["at"]])
            buckets = rows[:, 0] // 2**16 % BUCKETS
            for bucket, file in enumerate(files):
                file.write(rows[buckets == bucket].tobytes())
        for file in files:
            file.seek(0)
            rows = np.frombuffer(file.read(), np.int64).reshape(-1, 3)
            rows = rows[np.argsort(rows[:, 0], kind="stable")]
            for start, stop in stretches(np.diff(rows[:, 0]) == 0):
                yield rows[start : stop + 1].tolist()


def _overlaps_by_landmarks(ecgs: Mapping[int, Channel], report: Callable[[float], None]) -> Overlaps:
    twins = defaultdict(list)
    for episode_id, ecg in ecgs.items():
        twins[ecg.sha256].append(episode_id)
    groups = list(twins.values())
    overlaps = {(one, other): 0 for ids in groups for one in ids for other in ids if one != other}
    matches = defaultdict(list)
    first_met: dict[tuple[int, int, int], tuple[int, int]] = {}
    for found in _shared_landmarks([ecgs[ids[0]] for ids in groups], report):
        met = found[0][1], found[0][0]
        for (_, one, at), (_, other, other_at) in combinations(found, 2):
            matches[match := (one, other, other_at - at)].append(at)
            first_met[match] = min(first_met.get(match, met), met)
    # Of two shifts between the same ECGs, the one with more landmarks comes last, and holds.
    for (one, other, shift), places in sorted(matches.items(), key=lambda each: (len(each[1]), first_met[each[0]])):
        if _is_a_match(places):
            overlaps |= {(a, b): shift for a in groups[one] for b in groups[other]}
            overlaps |= {(b, a): -shift for a in groups[one] for b in groups[other]}
    return overlaps


def person_keys(own: Mapping[int, str], links: Iterable[tuple[int, int]]) -> dict[int, str]:
    """Return a key for each patient's id: their `own`, or one shared by those who are linked as one person."""
    from scipy.cluster.hierarchy import DisjointSet

    people = DisjointSet(own)
    for one, other in links:
        people.merge(one, other)
    keys: dict[int, str] = {}
    for person in people.subsets():
        names = sorted({own[patient] for patient in person})
        key = names[0] if len(names) == 1 else hashlib.sha256(repr(names).encode()).hexdigest()[:16]
        keys |= dict.fromkeys(person, key)
    return keys


def flag_duplicates(candidates: list[Candidate], ecgs: Mapping[int, Channel], overlaps: Overlaps) -> None:
    """Flag each candidate that repeats samples of one in another episode.

    The original is in the shorter episode, which someone cut for the purpose, and between equals in the first
    uploaded. Of whole episodes it is the longer.
    """
    partners = defaultdict(list)
    for (one, other), shift in overlaps.items():
        partners[one].append((other, shift))

    def precedence(candidate: Candidate) -> tuple[int, int]:
        length = ecgs[candidate.episode_id].length
        return -length if candidate.kind == Segment.Kind.EPISODE else length, candidate.episode_id

    originals: defaultdict[tuple[int, str, str], list[Candidate]] = defaultdict(list)
    for candidate in sorted((each for each in candidates if each.episode_id in partners), key=precedence):
        if any(
            candidate.first_sample + shift < original.stop_sample
            and original.first_sample < candidate.stop_sample + shift
            for other, shift in partners[candidate.episode_id]
            for original in originals[other, candidate.kind, candidate.protocol]
        ):
            candidate.flags.append("duplicate")
        else:
            originals[candidate.episode_id, candidate.kind, candidate.protocol].append(candidate)
