"""The rows of a run's own sites and of other hospitals' counts, for the arm and the length or SNR in view."""

from apps.dashboards.query.view import View
from apps.pooling.counts_file import Place
from apps.pooling.pooled import PooledRow, Source, pooled_rows
from apps.pooling.receiving import ALL


def rows_in_view(view: View, by: str = "") -> list[PooledRow]:
    rows = pooled_rows(view.run, by, view.arm.position) if by else view.pooled
    return [row for row in rows if _is_in_view(row.place, view)]


def _is_in_view(place: Place, view: View) -> bool:
    """Mixtures over asystole have no SNR, and stand at every one."""
    shown = view.selection
    same_windows = (place.window_s, place.condition) == (shown.window_s, shown.condition or "")
    return same_windows and place.snr_in_db in (shown.snr, None)


def instances_of(rows: list[PooledRow]) -> list[Source]:
    """Return the run's own patients as one source, and then each counts file."""
    return next((row.sources for row in rows if row.site == ALL), [])


def may_overlap(instances: list[Source]) -> str:
    """Say why a patient may be in the sums of two instances, which cannot tell. Returns "" if nothing points to it."""
    if any(each.caveats.imported for each in instances):
        return "some recordings were imported from another instance's archive"
    return "several hospitals hold public recordings" if sum(each.caveats.public for each in instances) > 1 else ""
