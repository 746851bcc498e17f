"""`muascc.fit` beside a plain PyTorch loop on one core, and Kaira's DeepJSCC after the same time.

python -m benchmarks.fit_speed /path/to/cifar10-jpeg [--kaira]

Kaira needs `pip install --no-deps --target runs/kaira pykaira seaborn torchaudio`, and that folder
on PYTHONPATH. All times are CPU times. The output is the rows of results/fit_speed.csv.
"""

import argparse
import csv
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import torch
from torch.nn.functional import mse_loss
from torch.optim.optimizer import register_optimizer_step_post_hook

import muascc
from examples.my_network import MyNetwork
from muascc.data.layouts import training_data
from muascc.phy import AWGN
from muascc.training.engine.muon import Muon

SNR_DB = 10
BATCH_SIZE = 32
LEARNING_RATE = 6e-3
OPTIMIZERS = {"muon": Muon, "adam": torch.optim.Adam}
# The plain loop's speed is steady, so it runs for so many steps before `fit`, and again after it.
PLAIN_STEPS = 400
# As in Kaira's example, plot_bourtsoulatze_deepjscc.py.
KAIRA_BATCH_SIZE = 16
KAIRA_LEARNING_RATE = 1e-3
# 16 real values are 8 complex symbols for each patch of 48 values, which is a ratio of 1/6.
KAIRA_FILTERS = 16


def in_memory(data, split):
    return torch.stack([image for image, _ in data.dataset(split)])


def plain_loop_seconds(images, optimizer_name):
    """The loop that a researcher would write: no augmentation, clipping, logging or checkpoint."""
    network = MyNetwork()
    optimizer = OPTIMIZERS[optimizer_name]([{"params": list(network.parameters())}])
    start = time.process_time()
    for _ in range(PLAIN_STEPS):
        batch = images[torch.randint(len(images), (BATCH_SIZE,))]
        symbols = network.encode(batch)
        powers = (symbols.real.square() + symbols.imag.square()).mean((1, 2, 3), keepdim=True)
        heard = symbols * powers.rsqrt() + torch.randn_like(symbols) * 10 ** (-SNR_DB / 20)
        errors = (network.decode(heard, batch.shape[2:]) - batch).square().mean((1, 2, 3))
        optimizer.zero_grad()
        errors.log().mean().backward()
        optimizer.step()
    return time.process_time() - start


def run_fit(folder, steps, optimizer_name):
    """Images a second from the first step to the last, the whole call's seconds, and the PSNR."""
    step_ends = []
    hook = register_optimizer_step_post_hook(lambda *_: step_ends.append(time.process_time()))
    with hook, tempfile.TemporaryDirectory() as out_dir:
        start = time.process_time()
        muascc.fit(
            MyNetwork(),
            channel=AWGN(snr_db=SNR_DB),
            data=folder,
            loss="psnr",
            steps=steps,
            batch_size=BATCH_SIZE,
            optimizer=optimizer_name,
            learning_rate=LEARNING_RATE,
            out_dir=out_dir,
        )
        seconds = time.process_time() - start
        results = pd.read_csv(Path(out_dir, "results.csv"), index_col="snr_db")
    speed = (steps - 1) * BATCH_SIZE / (step_ends[-1] - step_ends[0])
    return speed, seconds, results.psnr_db[SNR_DB]


def run_kaira(images, held_out, seconds):
    """Images a second, and the PSNR after `seconds` of nothing but training."""
    from kaira.channels import AWGNChannel
    from kaira.constraints import AveragePowerConstraint
    from kaira.models import DeepJSCCModel
    from kaira.models.image import bourtsoulatze2019_deepjscc as networks

    model = DeepJSCCModel(
        encoder=networks.Bourtsoulatze2019DeepJSCCEncoder(KAIRA_FILTERS),
        constraint=AveragePowerConstraint(average_power=1.0),
        channel=AWGNChannel(snr_db=SNR_DB),
        decoder=networks.Bourtsoulatze2019DeepJSCCDecoder(KAIRA_FILTERS),
    )
    optimizer = torch.optim.Adam(model.parameters(), KAIRA_LEARNING_RATE)
    trained_images = 0
    end = time.process_time() + seconds
    while time.process_time() < end:
        batch = images[torch.randint(len(images), (KAIRA_BATCH_SIZE,))]
        optimizer.zero_grad()
        mse_loss(model(batch), batch).backward()
        optimizer.step()
        trained_images += len(batch)
    with torch.no_grad():
        errors = (model.eval()(held_out) - held_out).square().mean((1, 2, 3))
    return trained_images / seconds, -10 * errors.log10().mean().item()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("images")
    parser.add_argument("--steps", type=int, default=3600)
    parser.add_argument("--optimizer", choices=OPTIMIZERS, default="muon")
    parser.add_argument("--kaira", action="store_true")
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.manual_seed(0)
    data = training_data(options.images)
    images = in_memory(data, "train")

    plain_seconds = plain_loop_seconds(images, options.optimizer)
    speed, seconds, psnr_db = run_fit(options.images, options.steps, options.optimizer)
    plain_seconds += plain_loop_seconds(images, options.optimizer)
    plain_speed = 2 * PLAIN_STEPS * BATCH_SIZE / plain_seconds

    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["loop", "images a second", "of the plain loop (%)", "time (s)", "PSNR (dB)"])
    writer.writerow(["plain PyTorch", round(plain_speed), 100, "", ""])
    share = f"{100 * speed / plain_speed:.1f}"
    writer.writerow(["muascc.fit", round(speed), share, round(seconds), f"{psnr_db:.2f}"])
    if options.kaira:
        speed, psnr_db = run_kaira(images, in_memory(data, "held_out"), seconds)
        writer.writerow(["Kaira's DeepJSCC", round(speed), "", round(seconds), f"{psnr_db:.2f}"])


if __name__ == "__main__":
    main()
