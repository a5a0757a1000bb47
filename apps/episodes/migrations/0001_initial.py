import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("accounts", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Patient",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("pseudonym", models.CharField(max_length=64)),
                ("key", models.CharField(db_index=True, editable=False, max_length=16)),
                ("age", models.PositiveSmallIntegerField(blank=True, help_text="In years.", null=True)),
                (
                    "sex",
                    models.CharField(
                        blank=True, choices=[("female", "female"), ("male", "male"), ("other", "other")], max_length=6
                    ),
                ),
                ("witnessed", models.BooleanField(blank=True, null=True)),
                ("bystander_cpr", models.BooleanField(blank=True, null=True, verbose_name="bystander CPR")),
                (
                    "first_rhythm",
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
                ("rosc", models.BooleanField(blank=True, null=True, verbose_name="ROSC")),
                ("survived", models.BooleanField(blank=True, null=True, verbose_name="survived to discharge")),
                ("species", models.CharField(blank=True, max_length=30)),
                ("tags", models.CharField(blank=True, help_text="Separated by commas.", max_length=300)),
                (
                    "site",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="patients", to="accounts.site"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Episode",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("queued", "Queued"),
                            ("running", "Running"),
                            ("done", "Done"),
                            ("needs-input", "Needs Input"),
                            ("failed", "Failed"),
                            ("cancelled", "Cancelled"),
                        ],
                        default="queued",
                        max_length=12,
                    ),
                ),
                ("message", models.TextField(blank=True, help_text="Why it failed, or what it waits for.")),
                (
                    "notices",
                    models.JSONField(blank=True, default=list, help_text="What the reader assumed or found wrong."),
                ),
                ("format", models.CharField(blank=True, max_length=30)),
                ("device", models.CharField(blank=True, max_length=100)),
                (
                    "cpr_kind",
                    models.CharField(
                        blank=True,
                        choices=[("manual", "Manual"), ("mechanical", "Mechanical")],
                        max_length=10,
                        verbose_name="CPR",
                    ),
                ),
                ("simulated", models.BooleanField(default=False)),
                (
                    "known_as",
                    models.CharField(
                        blank=True, help_text="The public recording that its content matches.", max_length=40
                    ),
                ),
                ("credit", models.TextField(blank=True)),
                ("start_s", models.FloatField(default=0)),
                ("end_s", models.FloatField(default=0)),
                (
                    "out_of_step",
                    models.JSONField(
                        blank=True,
                        default=list,
                        help_text="[start, end, shift] in seconds, where marks and ECG disagree in time.",
                    ),
                ),
                (
                    "digest",
                    models.CharField(
                        blank=True, db_index=True, help_text="Of the bytes of all its files.", max_length=64
                    ),
                ),
                (
                    "options",
                    models.JSONField(blank=True, default=dict, help_text="What the uploader said about its files."),
                ),
                (
                    "questions",
                    models.JSONField(
                        blank=True, default=list, help_text="What must be answered before it can be read."
                    ),
                ),
                (
                    "shape",
                    models.CharField(
                        blank=True, help_text="A hash of the layout of a file that was questioned.", max_length=64
                    ),
                ),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                (
                    "shared_with",
                    models.ManyToManyField(blank=True, related_name="shared_episodes", to="accounts.collaboration"),
                ),
                (
                    "site",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="episodes", to="accounts.site"
                    ),
                ),
                (
                    "patient",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="episodes", to="episodes.patient"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="RememberedAnswer",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("shape", models.CharField(max_length=64)),
                ("hints", models.JSONField()),
                ("created_at", models.DateTimeField(auto_now=True)),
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
                    "site",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="remembered_answers",
                        to="accounts.site",
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Upload",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("received", models.BooleanField(default=False, help_text="All its files reached the storage.")),
                (
                    "status",
                    models.CharField(
                        choices=[
                            ("queued", "Queued"),
                            ("running", "Running"),
                            ("done", "Done"),
                            ("needs-input", "Needs Input"),
                            ("failed", "Failed"),
                            ("cancelled", "Cancelled"),
                        ],
                        default="queued",
                        max_length=12,
                    ),
                ),
                ("message", models.TextField(blank=True, help_text="Why it failed.")),
                ("notices", models.JSONField(blank=True, default=list)),
                (
                    "follow_up",
                    models.CharField(
                        blank=True, help_text="A task to queue once every case has been read.", max_length=40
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
                (
                    "site",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="uploads", to="accounts.site"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Original",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("recording", "Recording"),
                            ("annotations", "Annotations"),
                            ("manifest", "Manifest"),
                            ("unpacked", "Unpacked"),
                        ],
                        max_length=12,
                    ),
                ),
                ("position", models.PositiveIntegerField(default=0)),
                ("sha256", models.CharField(db_index=True, max_length=64)),
                ("size", models.BigIntegerField()),
                (
                    "episode",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="originals",
                        to="episodes.episode",
                    ),
                ),
                (
                    "site",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="originals", to="accounts.site"
                    ),
                ),
                (
                    "upload",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="originals",
                        to="episodes.upload",
                    ),
                ),
            ],
        ),
        migrations.AddField(
            model_name="episode",
            name="upload",
            field=models.ForeignKey(
                blank=True,
                null=True,
                on_delete=django.db.models.deletion.SET_NULL,
                related_name="episodes",
                to="episodes.upload",
            ),
        ),
        migrations.CreateModel(
            name="UploadedCase",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("number", models.PositiveIntegerField()),
                ("duplicate", models.BooleanField(default=False)),
                ("files", models.JSONField(default=list)),
                (
                    "episode",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="arrivals", to="episodes.episode"
                    ),
                ),
                (
                    "upload",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="cases", to="episodes.upload"
                    ),
                ),
            ],
            options={
                "ordering": ["upload_id", "number"],
            },
        ),
        migrations.CreateModel(
            name="Channel",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("position", models.PositiveSmallIntegerField()),
                ("name", models.CharField(max_length=100)),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("ecg", "ecg"),
                            ("impedance", "impedance"),
                            ("acceleration", "acceleration"),
                            ("depth", "depth"),
                            ("other", "other"),
                        ],
                        max_length=12,
                    ),
                ),
                ("unit", models.CharField(max_length=20)),
                ("fs", models.FloatField(verbose_name="sampling rate (Hz)")),
                ("start_s", models.FloatField()),
                ("length", models.BigIntegerField(verbose_name="samples")),
                ("sha256", models.CharField(db_index=True, max_length=64)),
                ("gaps", models.JSONField(default=list)),
                ("clipped", models.JSONField(default=list)),
                ("flat", models.JSONField(default=list)),
                (
                    "episode",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="channels", to="episodes.episode"
                    ),
                ),
            ],
            options={
                "ordering": ["episode_id", "position"],
                "constraints": [
                    models.UniqueConstraint(fields=("episode", "position"), name="one_channel_at_a_position")
                ],
            },
        ),
        migrations.AddConstraint(
            model_name="patient",
            constraint=models.UniqueConstraint(fields=("site", "pseudonym"), name="one_pseudonym_in_a_site"),
        ),
        migrations.AddConstraint(
            model_name="rememberedanswer",
            constraint=models.UniqueConstraint(fields=("site", "shape"), name="one_answer_for_a_shape"),
        ),
    ]
