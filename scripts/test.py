"""Install gpformula into a virtual environment, and run the tests. Arguments go to pytest."""

import sys

from environment import install, run

if __name__ == "__main__":
    install("test", "lint", "docs")
    run("-m", "pytest", "-n", "2", *sys.argv[1:])
