"""Train a codec ladder and measure its distortion table. See `python train.py --help`."""

from muascc.cli.train import main

if __name__ == "__main__":
    main()
