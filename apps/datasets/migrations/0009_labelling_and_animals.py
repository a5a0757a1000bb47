"""Give versions a record of their labelling, and count stored versions' animals and test patients.

No hash covers either. A stored version's record stays empty, since its reviews may have gone on after it was frozen.
"""

from django.apps.registry import Apps
from django.db import migrations, models
from django.db.backends.base.schema import BaseDatabaseSchemaEditor


def count_animals(apps: Apps, editor: BaseDatabaseSchemaEditor) -> None:
    for version in apps.get_model("datasets", "Version").objects.filter(draft=False):
        animals = version.segments.exclude(species__in=["", "unknown", "human"]).values("patient_key").distinct()
        patients = version.segments.values("patient_key").distinct()
        version.totals["tested"] = {
            kind: {
                "patients": patients.filter(kind=kind, split="test").count(),
                "animals": animals.filter(kind=kind, split="test").count(),
            }
            for kind in version.totals["kinds"]
        }
        for row in version.totals["sites"]:
            row["animals"] = animals.filter(site_name=row["name"]).count()
        for row in version.totals["splits"]:
            row["animals"] = animals.filter(split=row["name"].replace("used with either", "")).count()
        for name, kind in (("aha", "clean"), ("aha_of_pairs", "pair")):
            for row in version.totals[name]:
                row["animals"] = animals.filter(kind=kind, aha_class=row["name"]).count()
                if row["animals"] and row["least"]:
                    row["lacking"] = max(0, row["least"] - (row["patients"] - row["animals"]))
        version.save(update_fields=["totals"])
    # The stored counts are a cache, and are added up again.
    apps.get_model("datasets", "Count").objects.update(summary={}, patients=[], summed=False)


class Migration(migrations.Migration):
    dependencies = [("datasets", "0008_indexes_of_changes")]

    operations = [
        migrations.AddField(
            model_name="version",
            name="labelling",
            field=models.JSONField(
                blank=True, default=dict, help_text="How its rhythms had been labelled and reviewed."
            ),
        ),
        migrations.RunPython(count_animals, migrations.RunPython.noop),
    ]
