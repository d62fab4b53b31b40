"""Fail unless CuPy, Numba and TensorFlow all see a GPU, so `make test-gpu` cannot just skip."""

import sys

from xdrift import DriftError
from xdrift.compute.devices import has_kernels, namespace_for
from xdrift.training.backend import choose_strategy, device_names

try:
    if not has_kernels(namespace_for("gpu")):
        sys.exit('CuPy finds a GPU, but numba-cuda does not. Install the extra "gpu".')
    print(f"Training on {device_names(choose_strategy('gpu'))}")
except DriftError as error:
    sys.exit(str(error))
