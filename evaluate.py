"""Plan rates, powers and beams from a distortion table. See `python evaluate.py --help`."""

from muascc.cli.evaluate import main

if __name__ == "__main__":
    main()
