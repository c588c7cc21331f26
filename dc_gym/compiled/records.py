"""Records: the rows of the arrays that kernels work on, declared as classes with a line for each field."""

import typing
from typing import Any, ClassVar

import numpy as np

Int32 = typing.Annotated[int, np.int32]

_KINDS: dict[Any, Any] = {int: np.int64, Int32: np.int32, float: np.float64, bool: np.bool_}


class Record:
    """A subclass's annotations make its `dtype`. It has no instances, and only names a row's type."""

    dtype: ClassVar[np.dtype]

    def __init_subclass__(cls) -> None:
        fields = [(name, _KINDS[kind]) for name, kind in cls.__annotations__.items()]
        cls.dtype = np.dtype(fields, align=True)
