"""``xdrift pairs``: how pairs of drifters separate."""

from typing import Any

from xdrift.cli import arguments
from xdrift.cli.arguments import Args, chosen, command, computing
from xdrift.cli.outputs import IllustratedOutput, Result, add_illustrated_output
from xdrift.density.store import stored_kind
from xdrift.errors import DriftError
from xdrift.files import check_writable
from xdrift.model import load_model
from xdrift.two_particle import TwoParticleModel

_KM: dict[str, Any] = {"type": float, "metavar": "KM"}
_FLAGS: dict[str, dict[str, Any]] = {
    "separation": {**_KM, "help": "follow pairs from when they are this close"},
    "lags": {"nargs": "+", "metavar": "SPAN", "help": "such as 6h 1 2 4"},
    "pairs": {"choices": ("all", "deployed", "chance"), "help": "(default: all)"},
    "factor": {"type": float, "help": "the ratio of one scale to the one before"},
    "bins": {**_KM, "nargs": "+", "help": "the edges of the bins"},
    "step": {"metavar": "SPAN", "help": "the time between common times"},
    "tau": {"metavar": "SPAN", "help": "the time lag (default: a day, or less for short tracks)"},
    "memory": {"type": int, "help": "earlier changes to condition on"},
    "max_separation": {**_KM, "help": "leave out wider pairs"},
    "steps": {"type": int, "help": "training steps"},
    "seed": {"type": int, "help": "(default: 0)"},
    "max_gap": {"metavar": "SPAN", "help": "the longest time between fixes to interpolate over"},
    "position_error": {**_KM, "help": "the error of a position"},
}
_ALWAYS = ("max_gap", "position_error")
# The name of each statistic is also that of its method and of its plot.
_TASKS = {
    "relative-dispersion": (
        "separation against time, of drifters or of a two-particle model",
        ("separation", "lags", "pairs", "step"),
    ),
    "fsle": ("the finite-size Lyapunov exponent", ("separation", "factor", "pairs", "step")),
    "structure-functions": ("moments of velocity differences", ("bins", "step", "seed")),
    "fit": (
        "fit a two-particle model and save it",
        ("tau", "memory", "max_separation", "steps", "seed"),
    ),
}


def add_pairs(commands: Any) -> None:
    """Add ``xdrift pairs`` and its tasks."""
    parser = command(commands, "pairs", pairs)
    tasks = parser.add_subparsers(dest="task", metavar="TASK", required=True)
    for name, (meaning, flags) in _TASKS.items():
        task = tasks.add_parser(name, help=meaning, description=meaning)
        for flag in (*flags, *_ALWAYS):
            task.add_argument(f"--{flag.replace('_', '-')}", **_FLAGS[flag])
        if name == "fit":
            task.add_argument("--quiet", action="store_true", help="show no progress")
            arguments.add_output(task, "pairs.zarr", "the model's store")
        else:
            add_illustrated_output(task, name)
        arguments.add_drifters(task)
        arguments.add_compute(task)


def pairs(args: Args) -> None:
    """Measure how pairs of drifters separate, or fit a model of it."""
    options = chosen(args, *_FLAGS)
    if args.task == "fit":
        check_writable(args.output, overwrite=args.overwrite)
        with computing(args):
            drift = arguments.drifters(args).drift
            model = drift.fit_two_particle(progress=not args.quiet, device=args.device, **options)
        model.save(args.output, overwrite=args.overwrite)
        print(f"{model}\nWrote {args.output}")
        return
    from xdrift import plot

    output, name = IllustratedOutput(args, args.task), args.task.replace("-", "_")
    with computing(args):
        if stored_kind(args.files[0]):
            result = _simulated(args, options)
        else:
            result = getattr(arguments.drifters(args).drift, name)(**options)
    output.write(result, getattr(plot, name))


def _simulated(args: Args, options: dict[str, Any]) -> Result:
    model = load_model(args.files[0])
    if not isinstance(model, TwoParticleModel) or args.task != "relative-dispersion":
        raise DriftError(
            f"{args.files[0]} is a model. Give drifter files, or ask for the relative-dispersion "
            "of a model that 'xdrift pairs fit' wrote."
        )
    if options.keys() - {"lags"} != {"separation"}:
        raise DriftError("A model takes --separation, which it needs, and --lags, and no others.")
    return model.relative_dispersion(**options)
