"""Install gpformula into a virtual environment, and run the first vignette."""

from environment import ROOT, install, run

if __name__ == "__main__":
    install()
    run("vignettes/01_getting_started.py")
    print(f"\nThe plots are in {ROOT / 'figures'}")
