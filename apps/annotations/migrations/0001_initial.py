import uuid

import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("episodes", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Layer",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("file", "File"),
                            ("algorithm", "Algorithm"),
                            ("shared", "Shared"),
                            ("annotator", "Annotator"),
                            ("adjudicated", "Adjudicated"),
                        ],
                        max_length=12,
                    ),
                ),
                ("name", models.CharField(max_length=100)),
                (
                    "is_reference",
                    models.BooleanField(default=False, help_text="Datasets take their labels from this layer."),
                ),
                ("changed_at", models.DateTimeField(auto_now=True)),
                ("revision", models.PositiveIntegerField(default=1, help_text="Goes up with each edit.")),
                (
                    "own_kinds",
                    models.JSONField(blank=True, default=list, help_text="What it no longer takes from the file."),
                ),
                (
                    "readers",
                    models.PositiveSmallIntegerField(
                        default=0, help_text="How many annotators an adjudication rests on."
                    ),
                ),
                (
                    "episode",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="layers", to="episodes.episode"
                    ),
                ),
                (
                    "owner",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Edit",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "key",
                    models.UUIDField(
                        db_index=True, default=uuid.uuid4, editable=False, help_text="Makes sending it twice harmless."
                    ),
                ),
                ("at", models.DateTimeField(auto_now_add=True)),
                ("summary", models.CharField(blank=True, max_length=200)),
                ("changes", models.JSONField(default=list)),
                (
                    "revision",
                    models.PositiveIntegerField(default=1, help_text="What it made the revision of the layer."),
                ),
                (
                    "author",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to=settings.AUTH_USER_MODEL
                    ),
                ),
                (
                    "layer",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="edits", to="annotations.layer"
                    ),
                ),
            ],
            options={
                "ordering": ["-id"],
            },
        ),
        migrations.CreateModel(
            name="Disagreement",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("kind", models.CharField(max_length=20)),
                ("start_s", models.FloatField()),
                ("end_s", models.FloatField()),
                ("options", models.JSONField()),
                ("outcome", models.CharField(blank=True, help_text="Empty until it is settled.", max_length=100)),
                (
                    "settled_by",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "layer",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="disagreements",
                        to="annotations.layer",
                    ),
                ),
            ],
            options={
                "ordering": ["start_s", "id"],
            },
        ),
        migrations.CreateModel(
            name="Annotation",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("key", models.UUIDField(default=uuid.uuid4, editable=False)),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("rhythm", "rhythm"),
                            ("noise", "noise"),
                            ("compression-period", "compression-period"),
                            ("excluded", "excluded"),
                            ("shift", "shift"),
                            ("compression", "compression"),
                            ("shock", "shock"),
                            ("cpr-start", "cpr-start"),
                            ("rosc", "rosc"),
                            ("end", "end"),
                        ],
                        max_length=20,
                    ),
                ),
                ("start_s", models.FloatField()),
                ("end_s", models.FloatField(blank=True, null=True)),
                (
                    "label",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("VF", "VF: Ventricular fibrillation"),
                            ("VT", "VT: Ventricular tachycardia"),
                            ("ASY", "ASY: Asystole"),
                            ("PEA", "PEA: Pulseless electrical activity"),
                            ("PR", "PR: Pulse-generating rhythm"),
                            ("ORG", "ORG: Organised rhythm, pulse unknown"),
                            ("VFL", "VFL: Ventricular flutter"),
                            ("NSR", "NSR: Normal sinus rhythm"),
                            ("SBR", "SBR: Sinus bradycardia"),
                            ("AF", "AF: Atrial fibrillation or flutter"),
                            ("SVT", "SVT: Supraventricular tachycardia"),
                            ("NOD", "NOD: Nodal rhythm"),
                            ("BLOCK", "BLOCK: Heart block"),
                            ("IVR", "IVR: Idioventricular or escape rhythm"),
                            ("VEA", "VEA: Ventricular ectopy, bigeminy or trigeminy"),
                            ("PACED", "PACED: Paced rhythm"),
                            ("unsure", "unsure: Unsure"),
                        ],
                        max_length=10,
                    ),
                ),
                (
                    "basis",
                    models.CharField(
                        blank=True,
                        choices=[
                            ("seen", "seen"),
                            ("inherited", "inherited"),
                            ("bracketed", "bracketed"),
                            ("stated", "stated"),
                        ],
                        max_length=10,
                    ),
                ),
                ("value", models.FloatField(blank=True, null=True)),
                ("note", models.TextField(blank=True)),
                (
                    "origin",
                    models.CharField(
                        choices=[("file", "File"), ("algorithm", "Algorithm"), ("person", "Person")], max_length=10
                    ),
                ),
                ("revision", models.PositiveIntegerField(default=1)),
                (
                    "author",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "layer",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="annotations", to="annotations.layer"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Rejection",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("suggestion", models.CharField(max_length=80)),
                (
                    "episode",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to="episodes.episode"
                    ),
                ),
                (
                    "user",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="+", to=settings.AUTH_USER_MODEL
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Review",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "state",
                    models.CharField(
                        choices=[
                            ("unreviewed", "Not reviewed"),
                            ("edited", "Edited"),
                            ("assigned", "With annotators"),
                            ("annotated", "Awaits adjudication"),
                            ("reviewed", "Reviewed by one person"),
                            ("adjudicated", "Adjudicated"),
                        ],
                        db_index=True,
                        default="unreviewed",
                        max_length=12,
                    ),
                ),
                (
                    "adjudicator",
                    models.ForeignKey(
                        blank=True,
                        help_text="Besides the site's managers.",
                        null=True,
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="+",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "draft",
                    models.OneToOneField(
                        blank=True,
                        help_text="The adjudication under way.",
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="+",
                        to="annotations.layer",
                    ),
                ),
                (
                    "episode",
                    models.OneToOneField(
                        on_delete=django.db.models.deletion.CASCADE, related_name="review", to="episodes.episode"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Assignment",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("blind", models.BooleanField(default=False)),
                ("finished_at", models.DateTimeField(blank=True, null=True)),
                ("unblinded_at", models.DateTimeField(blank=True, null=True)),
                (
                    "settled",
                    models.BooleanField(default=False, help_text="Its labels went into a finished adjudication."),
                ),
                (
                    "annotator",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT,
                        related_name="assignments",
                        to=settings.AUTH_USER_MODEL,
                    ),
                ),
                (
                    "episode",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="assignments", to="episodes.episode"
                    ),
                ),
            ],
            options={
                "constraints": [models.UniqueConstraint(fields=("episode", "annotator"), name="one_assignment_each")],
            },
        ),
        migrations.AddConstraint(
            model_name="layer",
            constraint=models.UniqueConstraint(
                condition=models.Q(("is_reference", True)), fields=("episode",), name="one_reference_layer"
            ),
        ),
        migrations.AddConstraint(
            model_name="layer",
            constraint=models.UniqueConstraint(
                condition=models.Q(("kind", "annotator")), fields=("episode", "owner"), name="one_layer_each"
            ),
        ),
        migrations.AddIndex(
            model_name="annotation",
            index=models.Index(fields=["layer", "kind", "start_s"], name="annotations_layer_i_66f2a2_idx"),
        ),
        migrations.AddConstraint(
            model_name="annotation",
            constraint=models.UniqueConstraint(fields=("layer", "key"), name="one_key_in_a_layer"),
        ),
        migrations.AddConstraint(
            model_name="rejection",
            constraint=models.UniqueConstraint(fields=("episode", "user", "suggestion"), name="one_rejection_each"),
        ),
    ]
