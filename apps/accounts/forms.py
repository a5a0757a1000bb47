from typing import Any

from django import forms
from django.contrib.auth.forms import UserCreationForm
from django.contrib.auth.models import User

from apps.accounts.models import Invitation, Role, Site, Token
from apps.pages.forms import EditForm

ROLES = "A viewer reads. An annotator also labels and starts runs. A manager also uploads, shares, curates and invites."


def offer_managed_sites(field: Any, user: User) -> None:
    """Fill a ModelChoiceField with the user's sites, and choose one only if they can mean no other."""
    field.initial = Site.objects.presumed_for(user)
    field.empty_label = None if field.initial else "Choose a site"
    field.queryset = Site.objects.changeable_by(user)


class JoinForm(UserCreationForm):
    def __init__(self, data: Any = None) -> None:
        super().__init__(data)
        self.fields["username"].help_text = "Colleagues see it beside your labels. It can have no spaces."
        self.fields["password2"].label, self.fields["password2"].help_text = "The password again", ""


class NewSiteForm(forms.ModelForm):
    manage = forms.BooleanField(label="Make me one of its managers", required=False, initial=True)

    class Meta:
        model = Site
        fields = ["name", "slug"]
        labels = {"slug": "Short name"}

    def clean_slug(self) -> str:
        return self.cleaned_data["slug"].lower()


class SiteForm(EditForm, forms.ModelForm):
    class Meta:
        model = Site
        fields = ["name", "keep_originals"]
        labels = {"keep_originals": "Keep the original files"}
        help_texts = {
            "keep_originals": "They may hold names. If not, files uploaded from now on are deleted once read."
        }


class RoleForm(EditForm, forms.Form):
    role = forms.ChoiceField(choices=[(role, role) for role in Role.values])


class InvitationForm(forms.ModelForm):
    role = forms.ChoiceField(choices=Role.choices, initial=Role.ANNOTATOR, help_text=ROLES)

    class Meta:
        model = Invitation
        fields = ["note", "role"]


class TokenForm(forms.ModelForm):
    class Meta:
        model = Token
        fields = ["name"]
        labels = {"name": "What the new token is for"}


class CollaborationForm(forms.Form):
    name = forms.CharField(max_length=100)
    site = forms.ModelChoiceField(Site.objects.none(), label="Your site in it", empty_label=None)


class AddSiteForm(forms.Form):
    slug = forms.CharField(label="Short name of another site")


class AuditFilterForm(forms.Form):
    action = forms.ChoiceField(required=False)
    person = forms.CharField(required=False)
    since = forms.DateField(required=False, widget=forms.DateInput({"type": "date"}))
    until = forms.DateField(required=False, widget=forms.DateInput({"type": "date"}))
