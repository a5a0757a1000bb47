"""A form never picks one of several sites: patients that land in the wrong one are shown to its members."""

import re

import pytest

from apps.accounts.models import Member
from tests.fixtures import client_of


def opens_on(user, address):
    options = re.search(r'<select[^>]*name="site"[^>]*>(.*?)</select>', client_of(user).get(address).text, re.S)
    found = re.findall(r"<option([^>]*)>(.*?)<", options[1])
    return next((text for attributes, text in found if "selected" in attributes), found[0][1])


@pytest.mark.parametrize("address", ["/uploads/new/", "/datasets/import/", "/patients/sheet/"])
def test_a_site_is_chosen_only_for_someone_who_can_mean_no_other(address, north, south, stranger):
    assert opens_on(stranger, address) == "South"
    stranger.is_superuser = True
    stranger.save()
    assert opens_on(stranger, address) == "South"
    Member.objects.create(site=north, user=stranger, role="manager")
    assert opens_on(stranger, address) == "Choose a site"
