import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


class Migration(migrations.Migration):
    initial = True

    dependencies = [
        ("runs", "0001_initial"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Verdict",
            fields=[
                ("id", models.BigAutoField(auto_created=True, primary_key=True, serialize=False, verbose_name="ID")),
                ("case", models.CharField(help_text="The case's key.", max_length=64)),
                (
                    "kind",
                    models.CharField(
                        choices=[
                            ("vf-like-residual", "VF-like residual"),
                            ("spiky-residual", "Spiky residual"),
                            ("fine-vf-flattened", "Fine VF flattened"),
                            ("wrong-label", "Wrong label"),
                            ("other", "Other"),
                        ],
                        max_length=20,
                        verbose_name="verdict",
                    ),
                ),
                ("comment", models.TextField(blank=True, max_length=2000)),
                ("changed_at", models.DateTimeField(auto_now=True)),
                (
                    "arm",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="verdicts", to="runs.arm"
                    ),
                ),
                (
                    "reviewer",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.PROTECT, related_name="+", to=settings.AUTH_USER_MODEL
                    ),
                ),
                (
                    "run",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE, related_name="verdicts", to="runs.run"
                    ),
                ),
            ],
            options={
                "ordering": ["-pk"],
                "constraints": [
                    models.UniqueConstraint(fields=("arm", "case", "reviewer"), name="one_verdict_of_a_reviewer")
                ],
            },
        ),
    ]
