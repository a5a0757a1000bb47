import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("accounts", "0001_initial"),
        ("episodes", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Landmarks",
            fields=[
                (
                    "channel",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE,
                        primary_key=True,
                        related_name="+",
                        serialize=False,
                        to="episodes.channel",
                    ),
                ),
                ("table", models.BinaryField()),
            ],
        ),
        migrations.CreateModel(
            name="Dataset",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100)),
                ("description", models.TextField(blank=True)),
                ("rules", models.JSONField(default=dict)),
                ("sealed_at", models.DateTimeField(blank=True, null=True)),
                ("locked_at", models.DateTimeField(blank=True, null=True)),
                (
                    "locked_arms",
                    models.JSONField(blank=True, default=list, help_text="All that may run on the test split."),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "collaboration",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="datasets",
                        to="accounts.collaboration",
                    ),
                ),
                (
                    "created_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Measurement",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("first_sample", models.BigIntegerField()),
                ("stop_sample", models.BigIntegerField()),
                ("timed", models.BooleanField()),
                ("software_version", models.CharField(max_length=30)),
                ("amplitude_mv", models.FloatField(null=True)),
                ("rate_per_min", models.FloatField(null=True)),
                (
                    "channel",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="episodes.channel"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Version",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("number", models.PositiveIntegerField()),
                ("sha256", models.CharField(max_length=64, verbose_name="content hash")),
                ("rules", models.JSONField()),
                ("label_map", models.JSONField(help_text="The class of each rhythm, and the thresholds.")),
                (
                    "flow",
                    models.JSONField(default=list, help_text="What was screened, excluded for each reason, and kept."),
                ),
                ("totals", models.JSONField(default=dict)),
                ("erased_patients", models.PositiveIntegerField(default=0)),
                ("imported", models.BooleanField(default=False)),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "created_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "dataset",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="versions", to="datasets.dataset"
                    ),
                ),
                ("episodes", models.ManyToManyField(related_name="+", to="episodes.episode")),
            ],
        ),
        migrations.CreateModel(
            name="Segment",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "key",
                    models.CharField(
                        help_text="From the signal and the range: the same in every version.", max_length=16
                    ),
                ),
                (
                    "name",
                    models.CharField(
                        help_text='Short and free of pseudonyms, such as "CPR 3" or "VF 12".', max_length=30
                    ),
                ),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("clean", "clean ECG"),
                            ("cpr", "CPR record"),
                            ("pair", "pair"),
                            ("episode", "whole episode"),
                        ],
                        max_length=10,
                    ),
                ),
                ("signal_sha256", models.CharField(max_length=64)),
                ("first_sample", models.BigIntegerField()),
                ("stop_sample", models.BigIntegerField()),
                ("clean_first_sample", models.BigIntegerField(blank=True, null=True)),
                ("clean_stop_sample", models.BigIntegerField(blank=True, null=True)),
                (
                    "protocol",
                    models.CharField(
                        blank=True, help_text="The paired protocol that a pair was cut for.", max_length=30
                    ),
                ),
                ("rhythm", models.CharField(blank=True, max_length=10)),
                ("basis", models.CharField(blank=True, max_length=10)),
                ("rhythm_class", models.CharField(blank=True, max_length=10)),
                ("aha_class", models.CharField(blank=True, max_length=10, verbose_name="AHA class")),
                ("amplitude_mv", models.FloatField(blank=True, null=True)),
                ("rate_per_min", models.FloatField(blank=True, null=True)),
                ("depth_mm", models.FloatField(blank=True, null=True)),
                ("compressions", models.JSONField(default=list, help_text="Seconds from the first sample.")),
                ("compressions_automatic", models.BooleanField(default=False)),
                (
                    "marks",
                    models.JSONField(
                        default=list, help_text="A whole episode's other marks, in seconds from the first sample."
                    ),
                ),
                ("flags", models.JSONField(default=list)),
                (
                    "labels_sha256",
                    models.CharField(
                        blank=True, help_text="Of the episode's labels when it was frozen.", max_length=64
                    ),
                ),
                ("patient_key", models.CharField(max_length=16)),
                ("site_name", models.CharField(max_length=100)),
                ("device", models.CharField(blank=True, max_length=100)),
                (
                    "split",
                    models.CharField(
                        blank=True,
                        choices=[("development", "Development"), ("test", "Test")],
                        help_text="Empty where it is on both sides.",
                        max_length=12,
                    ),
                ),
                ("simulated", models.BooleanField(default=False)),
                ("known_as", models.CharField(blank=True, max_length=40)),
                (
                    "channel",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="episodes.channel"
                    ),
                ),
                (
                    "episode",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="episodes.episode"
                    ),
                ),
                (
                    "version",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="segments", to="datasets.version"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="FrozenReason",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("reason", models.CharField(max_length=300)),
                (
                    "episode",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="episodes.episode"
                    ),
                ),
                (
                    "version",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="datasets.version"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Cut",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("recipe", models.CharField(max_length=80)),
                ("state", models.CharField(max_length=64)),
                ("labels_sha256", models.CharField(max_length=64)),
                ("candidates", models.JSONField()),
                ("passed_over", models.JSONField()),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "episode",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="episodes.episode"
                    ),
                ),
            ],
            options={
                "constraints": [models.UniqueConstraint(fields=("episode", "recipe"), name="one_cut_to_a_recipe")],
            },
        ),
        migrations.CreateModel(
            name="Decision",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("key", models.CharField(max_length=16, verbose_name="segment key")),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("clean", "clean ECG"),
                            ("cpr", "CPR record"),
                            ("pair", "pair"),
                            ("episode", "whole episode"),
                        ],
                        default="clean",
                        max_length=10,
                    ),
                ),
                ("protocol", models.CharField(blank=True, max_length=30)),
                ("first_sample", models.BigIntegerField(default=0)),
                ("stop_sample", models.BigIntegerField(default=0)),
                ("include", models.BooleanField()),
                ("reason", models.CharField(blank=True, max_length=200)),
                ("decided_at", models.DateTimeField(auto_now=True)),
                (
                    "dataset",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="decisions", to="datasets.dataset"
                    ),
                ),
                (
                    "decided_by",
                    models.ForeignKey(
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "episode",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="episodes.episode"
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(fields=("dataset", "episode", "key"), name="one_decision_on_a_segment")
                ],
            },
        ),
        migrations.CreateModel(
            name="Side",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("split", models.CharField(choices=[("development", "Development"), ("test", "Test")], max_length=12)),
                (
                    "dataset",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="sides", to="datasets.dataset"
                    ),
                ),
                (
                    "patient",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="episodes.patient"
                    ),
                ),
            ],
            options={
                "constraints": [models.UniqueConstraint(fields=("dataset", "patient"), name="one_side_for_a_patient")],
            },
        ),
        migrations.AddConstraint(
            model_name="version",
            constraint=models.UniqueConstraint(fields=("dataset", "number"), name="one_version_of_a_number"),
        ),
        migrations.AddConstraint(
            model_name="segment",
            constraint=models.UniqueConstraint(fields=("version", "key"), name="one_segment_of_a_key"),
        ),
    ]
