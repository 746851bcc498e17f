"""Our codec and features beside HEVC and DJSCC on 5G NR, and where the gain comes from.

    python -m benchmarks.link.comparison runs/link [runs/steps-ideal runs/steps-nr]

results/README.md has the sweeps that make these folders. The first is compared with each rival that
it holds, and the other two add the steps from the paper's system to ours. Schemes are compared
image by image, and brackets are 95% intervals.
"""

import argparse
import math

from benchmarks.link.agreement import miss
from benchmarks.printing import interval, print_table
from muascc import read_sweep
from muascc.evaluation.simulation import compare

RIVALS = {"hevc_adaptive": "HEVC", "djscc_adaptive": "DJSCC", "hevc_features": "HEVC + features"}
STEPS = [
    "the paper's system: its ladder, and JRPB for an ideal code",
    "the proven optimum",
    "a plan for the real link",
    "our codec, reading on through errors",
    "a receiver that stops at the first bad packet",
    "features",
]


def finished(sweep):
    points = read_sweep(sweep).points
    if any(point.result is None for point in points):
        raise SystemExit(f"{sweep} has points without a result; run its command again")
    return points


def dbw(point):
    return round(10 * math.log10(point.result.power_w), 2)


def named(number):
    return f"{number:g}".replace("-", "−")


def distortion(point):
    return f"{point.result.simulation.distortion.mean:.4f}"


def change(point, reference):
    return interval(compare(point.folder, reference.folder).distortion.relative, "+.1f", 100)


def by_scheme(sweep):
    """The points of the main sweep, by their power and then by their scheme."""
    powers = {}
    for point in finished(sweep):
        powers.setdefault(dbw(point), {})[point.overrides["scheme"]] = point
    return dict(sorted(powers.items()))


def rivals_in(powers):
    """The rivals that were run at every power, with their names."""
    return {
        scheme: name
        for scheme, name in RIVALS.items()
        if all(scheme in points for points in powers.values())
    }


def gains(powers):
    for power, points in powers.items():
        ours = points["ascc"]
        rivals = [points[scheme] for scheme in rivals_in(powers)]
        against = [f"{distortion(rival)}: {change(ours, rival)}" for rival in rivals]
        yield [named(power), distortion(ours), *against]


def details(powers):
    for power, points in powers.items():
        for scheme, name in {"ascc": "ours", **rivals_in(powers)}.items():
            result = points[scheme].result
            found = result.simulation.distortion
            yield [
                named(power),
                name,
                *scores(result),
                "; ".join(f"{user.channel_uses:,.0f}" for user in result.simulation.users),
                f"{found.predicted['measured']:.4f}",
                f"{miss(found):+.1f}",
            ]


def scores(result):
    data, semantic = result.simulation.users
    return [
        "; ".join(f"{bits:,.0f}" for bits in result.source_bits or ()),
        f"{data.ms_ssim.mean:.4f}",
        f"{100 * semantic.accuracy.mean:.1f}",
    ]


def ablation(steps, hevc):
    for name, point, before in zip(STEPS, steps, [None, *steps], strict=False):
        step = change(point, before) if before else ""
        yield [name, *scores(point.result), distortion(point), step, change(point, hevc)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("schemes", help="a sweep over scheme and power")
    parser.add_argument(
        "steps",
        nargs="*",
        help="the paper's ladder, planned by jrpb and by global; "
        "then it and our two tables of pictures, on link=nr",
    )
    arguments = parser.parse_args()
    powers = by_scheme(arguments.schemes)
    print_table(["dBW", "ours", *rivals_in(powers).values()], gains(powers))
    head = ["bits: data; semantic", "MS-SSIM", "accuracy (%)"]
    print_table(["dBW", "scheme", *head, "channel uses", "predicted", "z"], details(powers))

    points = [point for sweep in arguments.steps for point in finished(sweep)]
    for power in sorted({dbw(point) for point in points}):
        steps = [*(point for point in points if dbw(point) == power), powers[power]["ascc"]]
        if len(steps) != len(STEPS):
            parser.error(f"{len(steps)} of the {len(STEPS)} steps were run at {power:g} dBW")
        print_table(
            [f"at {named(power)} dBW", *head, "distortion", "step (%)", "against HEVC (%)"],
            ablation(steps, powers[power]["hevc_adaptive"]),
        )


if __name__ == "__main__":
    main()
