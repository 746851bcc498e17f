"""The codec's training step beside a plain fp32 CompressAI loop, and memory as the data grow.

python benchmarks/training_step.py /path/to/CUB_200_2011
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from compressai.models import ScaleHyperprior
from hydra import compose, initialize_config_module
from pytorch_msssim import ms_ssim

from muascc.cli.train.config import read_recipe
from muascc.data.cub import CUBDataModule
from muascc.models.hyperprior.network import Hyperprior
from muascc.models.precision import has_bf16
from muascc.training.codec.hyperprior import CodecModule
from muascc.training.engine.runtime import Runtime

ROUNDS, STEPS, UNTIMED, TRADE_OFF = 3, 36, 8, 30.0


def plain_step(settings):
    """CompressAI's own recipe with Adam, on a batch that is already in memory."""
    model = ScaleHyperprior(settings.channels, settings.latent_channels)
    main = [p for name, p in model.named_parameters() if not name.endswith("quantiles")]
    optimizer = torch.optim.Adam(main, 1e-4)
    auxiliary = torch.optim.Adam([model.entropy_bottleneck.quantiles], 1e-3)
    images = torch.rand(settings.batch_size, 3, settings.crop, settings.crop)
    starts = []
    for _ in range(STEPS):
        starts.append(time.perf_counter())
        model.zero_grad()
        output = model(images)
        bits = -sum(p.log2().sum() for p in output["likelihoods"].values())
        distortion = 1 - ms_ssim(output["x_hat"], images, data_range=1, win_size=7)
        (bits / images[:, 0].numel() + TRADE_OFF * distortion).backward()
        torch.nn.utils.clip_grad_norm_(main, 1.0)
        optimizer.step()
        model.aux_loss().backward()
        auxiliary.step()
    return np.median(np.diff(starts[UNTIMED:]))


class TimedModule(CodecModule):
    """Notes when each step starts, and the time spent in the model and the optimiser."""

    def on_train_start(self):
        self.starts, self.work = [], []
        self.trainer.optimizers[0].register_step_post_hook(self.note_update)

    def on_train_batch_start(self, batch, batch_idx):
        self.starts.append(time.perf_counter())
        self.work.append({})
        super().on_train_batch_start(batch, batch_idx)

    def timed(self, part, call, *arguments):
        start = time.perf_counter()
        result = call(*arguments)
        self.last_end = time.perf_counter()
        self.work[-1][part] = self.last_end - start
        return result

    def loss(self, *batch):
        return self.timed("forward", super().loss, *batch)

    def backward(self, loss):
        self.timed("backward", super().backward, loss)

    def on_after_backward(self):
        self.timed("clip", super().on_after_backward)

    def on_before_optimizer_step(self, optimizer):
        self.last_end = time.perf_counter()

    def note_update(self, *_):
        self.work[-1]["update"] = time.perf_counter() - self.last_end


def our_step(settings, data, precision):
    """Seconds a step, images read from disk, and the share that loading and Lightning take."""
    codec = Hyperprior(settings.channels, settings.latent_channels)
    module = TimedModule("codec", data, settings, 0, codec, TRADE_OFF, None, True)
    with tempfile.TemporaryDirectory() as folder:
        Runtime("cpu", precision=precision, progress=False).fit(module, Path(folder))
    steps = np.diff(module.starts[UNTIMED:])
    work = sum(sum(parts.values()) for parts in module.work[UNTIMED:-1])
    return np.median(steps), 1 - work / steps.sum()


def peak_megabytes(images, folder):
    """Of a whole `train.py` on two class folders that hold `images`, all of them probed."""
    for number, image in enumerate(images):
        (place := folder / "images" / f"class{number % 2}").mkdir(parents=True, exist_ok=True)
        shutil.copy(image, place / f"{number}.jpg")
    overrides = "data=folder data.image_size=128 ladder.count=1 probe.trials=4 logger=none"
    lengths = [f"{stage}.steps=20" for stage in ("codec", "classifier", "semantic")]
    places = [f"data.root={folder / 'images'}", f"out_dir={folder / 'run'}"]
    script = Path(__file__).parent.parent / "train.py"
    command = [sys.executable, script, "experiment=quick", *overrides.split(), *lengths, *places]
    process = subprocess.Popen([*command, "trainer.progress=false"], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("training failed")
    return usage.ru_maxrss / 1024


def print_memory(cub):
    print("| images | peak memory of train.py |\n|---|---|")
    photographs = sorted(cub.glob("**/*.jpg"))
    for count in (280, 2800):
        with tempfile.TemporaryDirectory() as folder:
            print(f"| {count:,} | {peak_megabytes(photographs[:count], Path(folder)):,.0f} MB |")


def print_speed(cub):
    """Each loop keeps the best of its rounds."""
    with initialize_config_module("muascc.conf", version_base="1.3"):
        settings = read_recipe(compose("train", ["experiment=cpu"])).codec
    settings = replace(settings, steps=STEPS, mse_warmup=0)
    data = CUBDataModule(root=str(cub))
    precisions = ("bf16", "fp32") if has_bf16("cpu") else ("fp32",)
    # Before ours, which changes how this process allocates memory.
    plain = [plain_step(settings) for _ in range(ROUNDS)]
    ours = {(p, optimizer): [] for p in precisions for optimizer in ("muon", "adam")}
    for _ in range(ROUNDS):
        for (precision, optimizer), rounds in ours.items():
            rounds.append(our_step(replace(settings, optimizer=optimizer), data, precision))
    print("\n| loop | step | speed | loading and Lightning |\n|---|---|---|---|")
    print(f"| plain CompressAI, fp32, Adam | {1000 * min(plain):.0f} ms | 1 | |")
    for (precision, optimizer), rounds in ours.items():
        step, rest = min(rounds)
        cells = f"{1000 * step:.0f} ms | {min(plain) / step:.2f} | {rest:.1%}"
        print(f"| ours, {precision}, {optimizer} | {cells} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cub", type=Path)
    parser.add_argument("--only", choices=("memory", "speed"))
    options = parser.parse_args()
    # Memory first: a child's peak starts from its parent's.
    if options.only != "speed":
        print_memory(options.cub)
    if options.only != "memory":
        print_speed(options.cub)


if __name__ == "__main__":
    main()
