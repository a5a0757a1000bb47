from typing import Any

from django import forms

from apps.episodes.models import Episode, Patient

YES_OR_NO = [("unknown", "unknown"), ("true", "yes"), ("false", "no")]
FLAGS = ("witnessed", "bystander_cpr", "rosc", "survived")


def _name_the_blank(form: forms.ModelForm, *names: str) -> None:
    for widget in (form.fields[name].widget for name in names):
        widget.choices = [(value, title if value else "unknown") for value, title in widget.choices]


class PatientForm(forms.ModelForm):
    """The one check of a patient's fields, whether they come from a page, a sheet or the API."""

    age = forms.IntegerField(min_value=0, max_value=130, required=False, help_text="In years.")

    class Meta:
        model = Patient
        fields = [
            "pseudonym",
            "age",
            "sex",
            "species",
            "witnessed",
            "bystander_cpr",
            "first_rhythm",
            "rosc",
            "survived",
            "tags",
        ]

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        for name in FLAGS:
            self.fields[name].widget.choices = YES_OR_NO
        _name_the_blank(self, "sex", "first_rhythm")

    def clean_pseudonym(self) -> str:
        pseudonym = checked_pseudonym(self.cleaned_data["pseudonym"])
        if self.instance.site.patients.filter(pseudonym=pseudonym).exclude(pk=self.instance.pk).exists():
            raise forms.ValidationError("Another patient of this site has that pseudonym.")
        return pseudonym

    def clean_tags(self) -> str:
        tags = (tag.strip() for tag in self.cleaned_data["tags"].replace(";", ",").split(","))
        return ", ".join(dict.fromkeys(filter(None, tags)))


class EpisodeForm(forms.ModelForm):
    class Meta:
        model = Episode
        fields = ["device", "cpr_kind"]

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        _name_the_blank(self, "cpr_kind")


def checked_pseudonym(text: str) -> str:
    pseudonym = text.strip()
    if not 0 < len(pseudonym) <= 64 or not pseudonym.isprintable():
        raise forms.ValidationError("A patient's pseudonym is one line of 1 to 64 characters, such as P-001.")
    return pseudonym
