"""Minari's HDF5 layout: a group for each episode. Files are made in memory, and the caller writes them.

HDF5 reports a full disk late, and may then crash the process.
"""

import contextlib
import functools
import io
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dc_gym.errors import require_extra

# A smaller array would save too little to repay the time.
_LEAST_COMPRESSED_BYTES = 2048


class Episode(NamedTuple):
    """Nested dicts of arrays, and the numbers that Minari calls an episode's metadata."""

    arrays: dict[str, Any]
    metadata: dict[str, Any]


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C to the end. h5py runs many destructors, which would print it and carry on."""
    before = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield
        return
    pressed: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
        if pressed:
            signal.raise_signal(signal.SIGINT)


@_uninterrupted()
def pack_episodes(episodes: Iterable[Episode]) -> bytes:
    """A file of these episodes, compressed."""
    content = io.BytesIO()
    # Only from its 1.10 format on does HDF5 give an array of one chunk no index.
    with _h5py().File(content, "w", libver=("v110", "v110")) as file:
        for arrays, metadata in episodes:
            group = file.create_group(f"episode_{metadata['id']}")
            group.attrs.update(metadata)
            _write(group, arrays)
    return content.getvalue()


@_uninterrupted()
def pack_links(parts: Iterable[range]) -> bytes:
    """A file that links to the episodes of other files in its folder."""
    h5py, content = _h5py(), io.BytesIO()
    with h5py.File(content, "w", track_order=True) as main:
        for part in parts:
            for episode in part:
                main[f"episode_{episode}"] = h5py.ExternalLink(part_name(part.start), f"episode_{episode}")
    return content.getvalue()


@_uninterrupted()
def read_episodes(path: Path, episodes: Iterable[int], names: Sequence[str] = ()) -> list[Episode]:
    """The named arrays or groups, such as "rewards" or "infos/value". With no names, the metadata instead."""
    with _h5py().File(path, "r") as file:
        groups = (file[f"episode_{episode}"] for episode in episodes)
        return [
            Episode({name: _read(each[name]) for name in names}, {} if names else dict(each.attrs))
            for each in groups
        ]


@_uninterrupted()
def stored_episodes(path: Path) -> list[int]:
    """The numbers of a file's episodes."""
    with _h5py().File(path, "r") as file:
        return sorted(int(name.removeprefix("episode_")) for name in file)


def part_name(first: int) -> str:
    """The name of the file whose first episode this is."""
    return f"episodes_{first:08}.hdf5"


@_uninterrupted()
def missing_part(main: Path, episodes: int) -> Path | None:
    """A file that the main one links to and that is not there, if there is any."""
    # A run of missing files ends just before one that is there, or at the last episode.
    firsts = [int(path.stem.partition("_")[2]) for path in main.parent.glob(f"episodes_{'[0-9]' * 8}.hdf5")]
    with _h5py().File(main, "r") as file:
        links = [file.get(f"episode_{first - 1}", getlink=True) for first in (*firsts, episodes) if first]
    paths = (main.with_name(link.filename) for link in links if hasattr(link, "filename"))
    return next((path for path in paths if not path.exists()), None)


def _read(member: Any) -> Any:
    return {name: _read(each) for name, each in member.items()} if isinstance(member, Mapping) else member[()]


def _write(group: Any, arrays: Mapping[str, Any]) -> None:
    """Through h5py's low-level interface, since `create_dataset` costs more than a small array's writing."""
    h5py = _h5py()
    for name, array in arrays.items():
        if isinstance(array, dict):
            _write(group.create_group(name), array)
            continue
        layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        layout.set_obj_track_times(False)
        if array.ndim > 0 and array.nbytes >= _LEAST_COMPRESSED_BYTES:
            layout.set_chunk(array.shape)
            layout.set_deflate(1)
        kind, shape = _type_of(array.dtype), h5py.h5s.create_simple(array.shape)
        stored = h5py.h5d.create(group.id, name.encode(), kind, shape, layout)
        stored.write(h5py.h5s.ALL, h5py.h5s.ALL, np.asarray(array, order="C"), kind)
        # Only now does a chunk get its place in the file. A profiler that held this frame would delay it.
        stored.close()


_h5py = functools.partial(require_extra, "h5py", "datasets")
_type_of = functools.cache(lambda dtype: _h5py().h5t.py_create(dtype))
