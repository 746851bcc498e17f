"""The decodes and the standard errors of a fitted ladder, beside those of the bit-flip probe.

    python -m benchmarks.tasks.decodes runs/birds

The folder is that of the command behind the table birds. Its scores are also cut down to the 192
pictures that cub50_best was probed on, and fitted again.
"""

import sys
from dataclasses import replace
from pathlib import Path

from benchmarks.printing import print_table
from muascc import load_codec, load_table
from muascc.measuring.ladders import CodecLadder
from muascc.measuring.rungs import TableContext, task_ladder, with_scores
from muascc.storage.versioned_json import read_record

BUDGETS = [600, 1496, 3000, 6000, 12000, 32000, 96000]
BETWEEN = 9
TASKS = ("data", "picture_class")


def errors(rungs):
    curves = [rung.measured.standard_error for rung in rungs]
    return f"{max(own[0] for own in curves):.4f}", f"{max(map(max, curves)):.4f}"


def probed():
    table = load_table("cub50_best/pictures")
    probe, rungs = table.provenance["config"]["probe"], len(table.ladder("data"))
    decodes = rungs * (probe["images"] + (len(probe["flips"]) + 1) * probe["trials"])
    found = (cell for task in ("data", "semantic") for cell in errors(table.ladder(task)))
    return "the probe of `cub50_best`", probe["images"], rungs, f"{decodes:,}", *found


def first_images(level, count):
    images = level.images
    return level._replace(images=range(images.start, min(images.stop, count), images.step))


def fitted(folder, pictures):
    kept = [read_record(path)["scores"] for path in (folder / "scores").glob("*.json")]
    (lost,), scores = sorted((own for own in kept if TASKS[1] in own[0]), key=len)
    rungs = CodecLadder.sparse([load_codec()], BUDGETS, BETWEEN, len(lost["bits"])).rungs
    rungs = [
        replace(rung, levels=[first_images(level, pictures) for level in rung.levels])
        for rung in rungs
    ]
    levels = [level for rung in rungs for level in rung.levels]
    scores = [
        {key: values[: len(level.images)] for key, values in columns.items()}
        for columns, level in zip(scores, levels, strict=True)
    ]
    rungs = with_scores(rungs, scores)
    found = [task_ladder(task, rungs, lost, TableContext(TASKS)) for task in TASKS]
    decodes = sum(len(columns.get("bits", ())) for columns in scores)
    return (
        "`measure`",
        pictures,
        len(found[0]),
        f"{decodes:,}",
        *errors(found[0]),
        *errors(found[1]),
    )


if __name__ == "__main__":
    head = ["", "pictures", "rungs", "decodes", "MS-SSIM, clean", "at worst"]
    rows = [probed(), *(fitted(Path(sys.argv[1]), pictures) for pictures in (192, 695))]
    print_table([*head, "accuracy, clean", "at worst"], rows)
