import errno
import io

import pytest

from apps import storage

pytestmark = pytest.mark.django_db


class FillsTheDisk(io.BytesIO):
    def read(self, size=-1):
        if self.tell():
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().read(3)


def test_a_file_is_replaced_under_its_own_name():
    storage.write("a/b", b"first")
    storage.write("a/b", b"second")
    assert (list(storage.names_under()), storage.read("a/b")) == (["a/b"], b"second")


def test_a_write_that_fails_half_way_leaves_the_old_file_and_no_other():
    storage.write("a/b", b"whole")
    with pytest.raises(OSError, match="No space"):
        storage.write("a/b", FillsTheDisk(b"too much"))
    assert (list(storage.names_under()), storage.read("a/b")) == (["a/b"], b"whole")


def test_deleting_a_folder_spares_one_whose_name_begins_alike():
    for name in ("runs/1/chunks/4", "runs/1/results", "runs/12/results"):
        storage.write(name, b"x")
    storage.delete_folder("runs/1")
    storage.delete_folder("runs/never-made")
    assert list(storage.names_under()) == ["runs/12/results"]
