"""`python -m neuroverdict`."""

from neuroverdict.cli import main

if __name__ == "__main__":
    main()
