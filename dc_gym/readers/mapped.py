"""A site list that remembers where on the Earth it lies, so that routes in degrees can be laid over it."""

import dataclasses

import numpy as np

from dc_gym.errors import InputError
from dc_gym.sites import FORMAT_VERSION, Sites
from dc_gym.support import storage
from dc_gym.support.arrays import as_numbers


@dataclasses.dataclass(frozen=True, eq=False)
class MappedSites(Sites):
    """`centre` is where its plane touches the Earth, in metres from the Earth's centre."""

    centre: np.ndarray | None = None

    def save(self, path: storage.PathLike, *, overwrite: bool = False) -> None:
        """Write the site list to an `.npz` file, which `dc_gym.scenario` opens."""
        version, arrays, header = self._stored()
        header["centre"] = None if self.centre is None else self.centre.tolist()
        storage.write_arrays(path, "sites", version, arrays, header, overwrite=overwrite)


def load_mapped(path: storage.PathLike) -> MappedSites:
    """A saved site list. One that was in metres has no centre."""
    centre = storage.read_arrays(path, "sites", FORMAT_VERSION)[1].get("centre")
    if centre is not None:
        centre = as_numbers(f"the centre in {path}", centre, (3,))
        if not (np.abs(centre) < 1e7).all():
            raise InputError(f"{path} is damaged: its centre is not on the Earth")
    return MappedSites(**vars(Sites.load(path)), centre=centre)
