"""Install gpformula into a virtual environment, and run the tests. Arguments go to pytest."""

import os
import sys

from environment import install, run

if __name__ == "__main__":
    install("test", "lint", "docs")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the two workers fill two cores
    run("-m", "pytest", "-n", "2", "--dist", "worksteal", *sys.argv[1:])
