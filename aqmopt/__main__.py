"""`python -m aqmopt` is the `aqmopt` command."""

from aqmopt.cli import main

if __name__ == "__main__":
    main()
