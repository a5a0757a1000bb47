"""Which CPR records each ECG gets, in a mixture study that takes only some."""

import hashlib
from collections.abc import Sequence


def sample_records(
    ecgs: Sequence[str],
    records: Sequence[str],
    count: int,
    seed: int = 0,
    *,
    classes: Sequence[str] | None = None,
    recordings: Sequence[str] | None = None,
) -> dict[str, list[str]]:
    """Draw some CPR records for each ECG, for a study that is too large to mix every ECG with every record.

    The records are shuffled into a ring, and dealt from it to one ECG after another. So no ECG gets a record twice, and
    the numbers of ECGs that any two records get differ by at most one, over all and within each class. The draw depends
    on the names and the seed, and not on the order in which they are given.

    Parameters
    ----------
    ecgs, records : sequence of str
        A name for each, with none twice.
    count : int
        How many records each ECG gets. If there are no more than that, it gets all.
    seed : int
        Another seed gives another draw.
    classes : sequence of str, optional
        Each ECG's class. Classes whose names begin alike, as "VF coarse" and "VF fine" do, are also balanced together.
    recordings : sequence of str, optional
        What each ECG was cut from. Those of one recording and class get different records, as far as there are enough.

    Returns
    -------
    dict of str to list of str
        The records of each ECG.

    References
    ----------
    Our own: a cyclic incomplete block design.
    """
    if count < 1 or not len(records):
        raise ValueError("Each ECG needs at least one CPR record.")
    if len(set(ecgs)) < len(ecgs) or len(set(records)) < len(records):
        raise ValueError("Two ECGs or two CPR records have the same name. Give each its own.")

    def lot(name: str) -> bytes:
        # Unlike NumPy's generators, a hash is sure to give the same draw in every later version.
        return hashlib.sha256(f"{seed}/{name}".encode()).digest()

    ring, count = sorted(records, key=lot), min(count, len(records))
    kinds, sources = [""] * len(ecgs) if classes is None else classes, ecgs if recordings is None else recordings
    in_turn = sorted(zip(kinds, map(lot, sources), map(lot, ecgs), ecgs, strict=True))
    return {
        ecg: [ring[(turn * count + place) % len(ring)] for place in range(count)]
        for turn, (*_, ecg) in enumerate(in_turn)
    }
