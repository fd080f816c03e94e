"""These tests need the libraries of requirements.txt. `make test-trainers` runs them."""

import os

os.environ["PJRT_NPROC"] = "1"  # the threads of JAX's compiled code
