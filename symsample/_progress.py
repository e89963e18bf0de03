"""A progress bar, if one is asked for. tqdm loads at first use."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from symsample._model.extras import optional


@contextmanager
def progress_bar(total: int, *, shown: bool) -> Iterator[Callable[[int], object]]:
    """Gives a function to call with the number of draws just made."""
    if not shown:
        yield lambda _: None
        return
    with optional("tqdm", "progress").tqdm(total=total, unit=" draws", unit_scale=True) as bar:
        yield bar.update
