"""One message for the many ways in which a file can be broken."""

from collections.abc import Iterator
from contextlib import contextmanager

from xdrift.errors import DriftError


@contextmanager
def reporting_damage() -> Iterator[None]:
    """Report whatever a storage library raises as a damaged file."""
    try:
        yield
    except DriftError:
        raise
    except Exception as error:  # Each storage library and codec has errors of its own.
        raise DriftError(
            f"It cannot be read ({type(error).__name__}: {error}). It may be damaged or only "
            "partly copied: get a new copy."
        ) from error
