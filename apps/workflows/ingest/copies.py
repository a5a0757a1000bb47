"""Recognising a recording that the site has already, by its samples, whatever file it came in."""

from dataclasses import dataclass, field

from django.db.models import Exists, OuterRef

from apps.database import in_pages
from apps.datasets.curation.duplicates import copies_of, landmarks_of
from apps.datasets.models import Landmarks
from apps.episodes.models import Channel, Episode
from apps.episodes.whole_copies import whole_copies_of
from apps.jobs.models import Status
from apps.jobs.queue import report_progress
from apps.workflows.ingest.patients import has_made_up_patient, move_to_patient


@dataclass
class CopySearch:
    """The search for episodes that share samples with an ECG whose files are stored."""

    ecg: Channel
    landmarks: bytes
    compared: set[int] = field(default_factory=set)
    found: list[int] = field(default_factory=list)

    def compare(self, share_done: float | None = None) -> None:
        """Compare with the site's episodes that are done and were not compared before."""
        done = Episode.objects.filter(site=self.ecg.episode.site_id, status=Status.DONE)
        if not (ids := set(done.values_list("pk", flat=True)) - self.compared):
            return
        # Episodes from before an upgrade get their landmarks here, which takes long, so they go a few at a time.
        marked = Landmarks.objects.filter(channel__episode=OuterRef("pk"))
        bare = ids & set(done.filter(~Exists(marked)).values_list("pk", flat=True))
        for some in (*in_pages(sorted(ids - bare), 1000), *in_pages(sorted(bare), 100)):
            if share_done is not None:
                report_progress(share_done, f"Looking for copies ({len(self.compared):,} of {len(ids):,} episodes)")
            among = done.filter(pk__in=some)
            self.found += [*copies_of(self.ecg, among, self.landmarks), *whole_copies_of(self.ecg, among)]
            self.compared.update(some)


def search_for_copies(ecg: Channel, share_done: float) -> CopySearch:
    search = CopySearch(ecg, landmarks_of(ecg))
    search.compare(share_done)
    return search


def record_copy(episode: Episode, search: CopySearch) -> list[str]:
    """Link a copy to the first episode with its samples, and return a notice about it.

    Call it under the site's lock, once the channels are saved: two copies that are read at once then meet here.
    """
    Landmarks.objects.create(channel=search.ecg, table=search.landmarks)
    search.compare()
    earlier = list(Episode.objects.filter(pk__in=search.found).select_related("patient").order_by("pk"))
    own = [other for other in earlier if other.patient_id == episode.patient_id]
    first = episode.copy_of = next(iter(own or earlier), None)
    if first is None:
        return []
    notice = f"Its ECG shares samples with episode {first.pk}"
    if own:
        return [f"{notice}, of the same patient."]
    if has_made_up_patient(episode) and episode.patient.episodes.count() == 1:
        move_to_patient(episode, first.patient)
        return [f"{notice}, so it was given that episode's patient."]
    return [f"{notice}, which was uploaded as another patient's. They are one person: merge the two patients."]
