import errno
import io
import zipfile

import numpy as np
import pytest

from dc_gym import InputError
from dc_gym.support import storage


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    path = tmp_path / "results.csv"
    path.write_text("old")
    with pytest.raises(type(failure)) as raised, storage.atomic_path(path, overwrite=True) as temporary:
        temporary.write_text("half")
        raise failure
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
    assert getattr(raised.value, "filename", str(path)) == str(path)


def test_another_format_or_a_later_version_is_named(tmp_path):
    path = tmp_path / "a.json"
    storage.write_json(path, "run", 2, {"steps": 5})
    assert storage.read_json(path, "run", 3)["steps"] == 5
    with pytest.raises(InputError, match=r"version 2, and this dc-gym reads up to 1\. Upgrade"):
        storage.read_json(path, "run", 1)
    with pytest.raises(InputError, match="not a dc-gym report file"):
        storage.read_json(path, "report", 2)
    with pytest.raises(InputError, match=r"cannot read .*b\.json"):
        storage.read_json(tmp_path / "b.json", "run", 2)


def test_a_pickle_is_never_loaded(tmp_path):
    class Payload:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    np.savez(tmp_path / "a.npz", weight=np.array([Payload()]))
    with pytest.raises(InputError, match="damaged"):
        storage.read_arrays(tmp_path / "a.npz", "instance", 1)
    assert not (tmp_path / "ran").exists()


def test_a_header_that_claims_terabytes_allocates_nothing(tmp_path):
    member = io.BytesIO()
    np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("weight.npy", member.getvalue())
    with pytest.raises(InputError, match="shorter than its header says"):
        storage.read_arrays(tmp_path / "a.npz", "instance", 1)
