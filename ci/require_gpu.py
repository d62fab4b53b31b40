"""Fail unless CuPy and TensorFlow both see a GPU, so `make test-gpu` cannot pass by skipping."""

import sys

from xdrift import DriftError
from xdrift.compute.devices import namespace_for
from xdrift.training.backend import choose_strategy, device_names

try:
    namespace_for("gpu")
    print(f"Training on {device_names(choose_strategy('gpu'))}")
except DriftError as error:
    sys.exit(str(error))
