"""Which column of a table tells the drifters apart."""

import numpy as np
import pandas as pd

from xdrift.readers import continuity, ids, names
from xdrift.readers.fixes import Fixes
from xdrift.readers.options import NO_ID, Options
from xdrift.readers.tables import strings
from xdrift.readers.tables.table import Column, Table, is_text, sample

_FEWEST_ROWS_TO_JUDGE = 8
_ENOUGH_ROWS_TO_JUDGE = 100_000


def by_name(table: Table, free: list[str], options: Options) -> str | None:
    """The column that the user or its heading makes the id, unless it only numbers the rows."""
    if options.id == NO_ID and NO_ID not in table.columns:
        return None
    if options.id:
        return str(names.named(options.id, table.columns, "id"))
    for level in (names.CERTAIN, names.LIKELY, names.HINT):
        found = [name for name in free if names.likelihood(name, "id") == level]
        if len(found) == 1 and _names_drifters(table, found[0], _head_places(table, found[0])):
            return found[0]
        places = {name: _places(table.columns[name]) for name in found}
        found = [name for name in found if _names_drifters(table, name, places[name])]
        if any(not _same_groups(places[found[0]], places[other]) for other in found[1:]):
            raise names.tied("id", list(found))
        if found:
            return found[0]
    return None


def by_values(table: Table, free: list[str], fixes: Fixes) -> str | None:
    """A column such as ``D_number`` whose groups of rows behave like drifters."""
    for name in free:
        if not names.might_be_id(name):
            continue
        track = _places(table.columns[name])
        groups = track.max() + 1
        if names.likelihood(name, "id") and pd.unique(fixes.time).size <= 0.5 * len(table):
            return name  # Each drifter has one fix, as in a list of releases.
        if 0 < groups <= max(1, len(table) // 2):
            in_turn = np.count_nonzero(np.diff(track[np.argsort(fixes.time)])) == groups - 1
            if in_turn or continuity.moves_slower(fixes, track):
                return name
    return None


def read(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """The sorted ids, and each row's place among them."""
    if is_text(column):
        codes, texts = strings.encoded(column)
        distinct, place = ids.factorize(texts, parse=True)
        track = place[codes]
    else:
        distinct, track = ids.factorize(column)
    if track.min(initial=0) >= 0:
        return distinct, track
    named = np.flatnonzero(track >= 0)
    # People write an id once, above its rows, and merged cells are saved that way too.
    if distinct.size and named.size == distinct.size and named[0] == 0:
        track = np.repeat(track[named], np.diff(named, append=track.size))
    return distinct, track


def _places(column: Column) -> np.ndarray:
    if is_text(column):
        codes, texts = strings.encoded(column)
        return pd.factorize(pd.Series(texts, dtype=object).mask(texts == ""))[0][codes]
    return pd.factorize(column)[0]


def _head_places(table: Table, name: str) -> np.ndarray:
    return _places(table.columns[name][:_ENOUGH_ROWS_TO_JUDGE])


def _names_drifters(table: Table, name: str, track: np.ndarray) -> bool:
    """Whether the values are labels, not row numbers or a measurement such as a GPS "track"."""
    groups = track.max(initial=-1) + 1
    if track.size < _FEWEST_ROWS_TO_JUDGE or not groups:
        return bool(groups)
    if names.likelihood(name, "id") == names.CERTAIN:
        return groups <= 0.9 * track.size
    fractional = (strings.numbers(sample(table.columns[name])) % 1 > 0).any()
    return groups <= track.size / (10 if fractional else 2)


def _same_groups(one: np.ndarray, other: np.ndarray) -> bool:
    both = pd.unique(one.astype(np.int64) * (other.max() + 2) + other).size
    return both == pd.unique(one).size == pd.unique(other).size
