"""``xdrift map``."""

from functools import partial
from typing import Any

import numpy as np

from xdrift.cli import arguments
from xdrift.cli.arguments import BOX, Args, command, computing
from xdrift.cli.outputs import IllustratedOutput, add_illustrated_output
from xdrift.errors import DriftError

_FIELDS = (
    "diffusivity",
    "diffusivity_tensor",
    "mean_velocity",
    "mean_displacement",
    "covariance",
    "skewness",
    "kurtosis",
    "non_gaussianity",
    "sampling",
)


def add_map(commands: Any) -> None:
    """Add ``xdrift map``."""
    parser = command(commands, "map", draw_map)
    arguments.add_model(parser)
    parser.add_argument(
        "--field",
        choices=_FIELDS,
        type=lambda text: text.replace("-", "_"),
        default="diffusivity",
        metavar="FIELD",
        help=f"one of {', '.join(_FIELDS)} (default: diffusivity)",
    )
    parser.add_argument("--component", choices=("minor", "major"), help="of the diffusivity")
    parser.add_argument("--within", **BOX, help="(default: the extent of the training data)")
    parser.add_argument("--resolution", type=float, metavar="DEGREES")
    parser.add_argument("--no-mask", action="store_true", help="keep land and unsampled water")
    parser.add_argument("--time", nargs="+", metavar="DATE", help="for a seasonal model")
    parser.add_argument("--members", action="store_true", help="map each member of an ensemble")
    add_illustrated_output(parser, "FIELD")
    arguments.add_compute(parser)


def draw_map(args: Args) -> None:
    """Map the diffusivity, the mean flow or another statistic of a model."""
    from xdrift import plot

    if args.component and args.field != "diffusivity":
        raise DriftError("--component goes with --field diffusivity alone.")
    output = IllustratedOutput(args, args.field)
    model = arguments.model_at(args.model)
    field = getattr(model, args.field)(
        mask=not args.no_mask,
        time=args.time and np.squeeze(args.time),
        given=arguments.given(args),
        **arguments.ranges(args.within),
        **arguments.chosen(args, "component", "resolution", "members", "device"),
    )
    with computing(args):
        by_sampling = model.sampled is not None and args.field != "sampling" and not args.members
        output.write(field, partial(plot.map, hatch=model if by_sampling else True))
