"""A table that cannot be changed, but can be copied and sent to another process."""

from typing import Any, NoReturn


class ReadOnly[Value](dict[str, Value]):
    """Python's own read-only mapping cannot be pickled."""

    def _refuse(self, *args: Any, **keywords: Any) -> NoReturn:
        raise TypeError('a model or scenario cannot be changed. Make a copy, as with scenario.set({"r": 2}).')

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[dict[str, Value]]]:
        return ReadOnly, (dict(self),)
