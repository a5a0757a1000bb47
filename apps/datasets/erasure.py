"""The one exception to "frozen"."""

from collections import defaultdict

from django.db import transaction
from django.db.models import F

from apps.datasets.models import Cut, Decision, Landmarks, Measurement, Segment, Side, Version
from apps.episodes.models import Patient


@transaction.atomic
def forget_patient(patient: Patient) -> dict[int, list[str]]:
    """Remove the patient from every version, decision, split and cache. Versions keep their totals and their hash.

    Call it before the patient's episodes are deleted. It returns the keys of the removed segments by version id,
    by which the cases of runs are found.
    """
    segments = Segment.objects.filter(episode__patient=patient)
    removed = defaultdict(list)
    for version_id, key in segments.values_list("version", "key"):
        removed[version_id].append(key)
    Version.objects.filter(pk__in=removed).update(erased_patients=F("erased_patients") + 1)
    segments.delete()
    for model in (Version.episodes.through, Decision, Cut):
        model._default_manager.filter(episode__patient=patient).delete()
    Measurement.objects.filter(channel__episode__patient=patient).delete()
    Landmarks.objects.filter(channel__episode__patient=patient).delete()
    Side.objects.filter(patient=patient).delete()
    return dict(removed)
