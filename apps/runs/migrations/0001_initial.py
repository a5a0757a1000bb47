import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("accounts", "0001_initial"),
        ("datasets", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Run",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("name", models.CharField(max_length=100)),
                (
                    "study",
                    models.CharField(
                        choices=[
                            ("mixture", "Mixture study"),
                            ("paired", "Paired study"),
                            ("pipeline", "Stop/continue pipeline"),
                        ],
                        max_length=10,
                    ),
                ),
                ("specification", models.JSONField()),
                ("software_version", models.CharField(max_length=30)),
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
                    "awaiting",
                    models.JSONField(blank=True, default=list, help_text="What an outside method has yet to send."),
                ),
                ("cases", models.PositiveIntegerField(default=0)),
                ("erased_patients", models.PositiveIntegerField(default=0)),
                ("created_at", models.DateTimeField(auto_now_add=True)),
                ("finished_at", models.DateTimeField(blank=True, null=True)),
                (
                    "collaboration",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="runs", to="accounts.collaboration"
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
                    "repeat_of",
                    models.ForeignKey(
                        blank=True,
                        null=True,
                        on_delete=django.db.models.deletion.SET_NULL,
                        related_name="repeats",
                        to="runs.run",
                    ),
                ),
                (
                    "version",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="runs", to="datasets.version"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Chunk",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("ecgs", models.JSONField(help_text="Segment keys.")),
                ("artefacts", models.JSONField(default=list, help_text="Segment keys.")),
                ("arms", models.JSONField(help_text="Positions.")),
                ("rows", models.PositiveIntegerField()),
                ("done", models.BooleanField(default=False)),
                ("failure", models.TextField(blank=True, help_text="Why none of its cases could be computed.")),
                (
                    "run",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="chunks", to="runs.run"
                    ),
                ),
            ],
        ),
        migrations.CreateModel(
            name="Arm",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("position", models.PositiveSmallIntegerField()),
                ("label", models.CharField(max_length=200)),
                ("filter", models.CharField(blank=True, max_length=60)),
                ("parameters", models.JSONField(default=dict)),
                ("advisor", models.CharField(blank=True, max_length=60)),
                ("advisor_parameters", models.JSONField(default=dict)),
                (
                    "swept",
                    models.JSONField(
                        default=dict, help_text="The parameters that a sweep varies, with this arm's values."
                    ),
                ),
                (
                    "tuned_on",
                    models.JSONField(default=dict, help_text="For each method, the run's recordings that shaped it."),
                ),
                (
                    "run",
                    models.ForeignKey(on_delete=django.db.models.deletion.CASCADE, related_name="arms", to="runs.run"),
                ),
            ],
            options={
                "ordering": ["run_id", "position"],
            },
        ),
        migrations.CreateModel(
            name="Total",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("level_db", models.FloatField(blank=True, null=True, verbose_name="input SNR (dB)")),
                ("rhythm_class", models.CharField(blank=True, max_length=10)),
                ("figures", models.JSONField()),
                (
                    "arm",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="totals", to="runs.arm"
                    ),
                ),
                (
                    "run",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="totals", to="runs.run"
                    ),
                ),
            ],
            options={
                "verbose_name": "result",
                "ordering": ["pk"],
            },
        ),
        migrations.AddConstraint(
            model_name="arm",
            constraint=models.UniqueConstraint(fields=("run", "position"), name="one_arm_at_a_position"),
        ),
    ]
