import sys

from psa_explorer.cli import main

if __name__ == "__main__":
    sys.exit(main())
