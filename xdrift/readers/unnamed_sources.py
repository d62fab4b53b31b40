"""Sources without an id that belong to one drifter: a file for each day, or the same file twice."""

import numpy as np

from xdrift.errors import warn
from xdrift.geo.sphere import distance
from xdrift.readers import continuity, ids, names
from xdrift.readers.fixes import Fixes
from xdrift.readers.options import Options


def name_by_folder(fixes: Fixes, folders: tuple[str, ...]) -> None:
    """Take the id from a folder such as ``id=101``, where partitioned Parquet keeps it."""
    for key, _, value in (folder.partition("=") for folder in folders):
        if names.likelihood(key, "id") and fixes.ids is None and fixes.tracks == 1:
            found = ids.factorize(np.array([value], object), parse=True)[0]
            fixes.ids = found if found.size else None


def first_pieces(parts: dict[str, Fixes], options: Options) -> dict[str, str]:
    """With ``join=True``, the source that begins the track of each. By default, only warn."""
    ends = {} if options.join is False else {k: e for k, f in parts.items() if (e := _ends(f))}
    order, first = sorted(ends, key=lambda name: ends[name][0]), dict[str, str]()
    table = np.array([ends[name] for name in order])
    for number, name in enumerate(order):
        if (place := _predecessor(table[:number], table[number])) is None:
            continue
        if not options.join:
            warn(
                f"{order[place]!r} and {name!r} have no id, and look like one drifter. Give "
                "join=True to join such sources, or join=False to keep a track for each."
            )
            break
        first[name] = first.get(order[place], order[place])
    return first


def _ends(fixes: Fixes) -> tuple[float, ...] | None:
    """Seconds, longitude and latitude of the first and of the last fix, and a long step."""
    if fixes.ids is not None or fixes.tracks > 1 or fixes.is_lazy or not fixes.time.size:
        return None
    steps = continuity.steps(fixes)
    rows = [steps.start[0], steps.end[-1]] if steps.start.size else [0, 0]
    seconds = fixes.time[rows].astype(f"{fixes.time.dtype.kind}8[s]").astype(float)
    ends = np.column_stack([seconds, fixes.lon[rows], fixes.lat[rows]]).ravel()
    long = np.quantile([steps.seconds, steps.metres], 0.9, axis=1) if steps.start.size else (0, 0)
    return *ends, 3 * long[0], 3 * long[1]


def _predecessor(earlier: np.ndarray, later: np.ndarray) -> int | None:
    """The source with the same two ends, or else the only one that stops where this one begins."""
    if (twins := np.flatnonzero((np.abs(earlier[:, :6] - later[:6]) < 1e-5).all(axis=1))).size:
        return int(twins[0])
    (end, lon, lat), (seconds, metres) = earlier.T[3:6], np.maximum(earlier[:, 6:], later[6:]).T
    in_time = np.flatnonzero((end <= later[0]) & (later[0] <= end + seconds))
    near = in_time[distance(lon[in_time], lat[in_time], later[1], later[2]) <= metres[in_time]]
    near = near[end[near] == end[near].max(initial=-np.inf)]
    return int(near[0]) if near.size == 1 else None
