"""The format version that every pickle carries."""

from symsample._model.errors import UnsupportedError


def check_format(kind: str, version: int, newest: int) -> None:
    """Refuse a pickle from a later release, by name."""
    if version > newest:
        raise UnsupportedError(
            f"this {kind} was pickled in format {version}, and this release of symsample reads "
            f"up to format {newest}. Upgrade symsample."
        )
