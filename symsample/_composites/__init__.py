"""Laws that are built from others, and joint densities, which are taken apart into such laws."""

from importlib import import_module
from typing import Any

from symsample._model.pickling import check_format

PICKLE_FORMAT = 1


def _restore(version: int, kind: str, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Pickles refer to this function by name: it must not move."""
    check_format("law", version, PICKLE_FORMAT)
    make = getattr(import_module(f"{__name__}.{kind}"), kind)
    return make(*arguments, **options)
