"""The labels that a header gives each block, and the fitting of their codebooks.

The *colour* is the nearest to the block's mean. The *class* says how large each latent is, and the
*pattern* where in the block its detail lies. Coefficient p of latent l then has the deviation

    σ = deviations[class, l] · shapes[l, p] · patterns[pattern, kinds[l], p].

With amplitudes of σ^−½, the error at a given power grows with Σ (c²/σ + σ) over the coefficients c.
Classes and patterns are chosen, and fitted by Lloyd's algorithm, to make that sum small. Classes
are numbered from the plainest up. Only the blocks of the highest classes are worth a pattern's
bits, and the others have pattern 0, which is even.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, one_hot

from muascc.models.adaptive_djscc.loading import BLOCK, KINDS, PATCHES

# Detail of less variance than this is seldom sent, so it has little say in a block's labels.
_FAINT = 1e-4
_LEAST_VARIANCE = 1e-7
_CHOOSING_ROUNDS = 2
_ALTERNATIONS = 6
# Of the blocks that the codebooks are fitted on.
_PATTERNED_SHARE = 0.75
_LLOYD_ROUNDS = 5
_PALETTE_ROUNDS = 20
# A DCT that lowers the mean deviation by less than this is not worth the loss of the positions.
_LEAST_COMPACTION = 0.01


class Codebooks(NamedTuple):
    """What classes and patterns stand for.

    Attributes:
        kinds: (latents,), the axes along which each latent is transformed.
        deviations: (classes, latents).
        shapes: (latents, 16).
        patterns: (patterns, KINDS, 16).
    """

    kinds: Tensor
    deviations: Tensor
    shapes: Tensor
    patterns: Tensor

    def deviations_of(self, classes: Tensor, patterns: Tensor) -> Tensor:
        """σ of each coefficient of the blocks that have these labels."""
        return self.deviations[classes][..., None] * self.shapes_of(patterns)

    def shapes_of(self, patterns: Tensor) -> Tensor:
        """How each latent's deviation is spread in the blocks that have these patterns."""
        return self.shapes * self.patterns[patterns].index_select(-2, self.kinds)


class _Costs(NamedTuple):
    """A block costs Σ (energies / g + weights · g) with the entry g of a codebook."""

    energies: Tensor
    weights: Tensor

    def cheapest(self, codebook: Tensor) -> Tensor:
        return (self.energies @ (1 / codebook).T + self.weights @ codebook.T).argmin(dim=-1)

    def improved(self, codebook: Tensor) -> Tensor:
        """After some rounds of Lloyd's algorithm."""
        # An entry's last value counts as a tenth of a block, which keeps an unused one alive.
        inertia = 0.1 * self.weights.mean(dim=0) + _LEAST_VARIANCE
        for _ in range(_LLOYD_ROUNDS):
            members = one_hot(self.cheapest(codebook), len(codebook)).float().T
            energies = members @ self.energies + inertia * codebook.square()
            codebook = (energies / (members @ self.weights + inertia)).sqrt()
        return codebook

    def own_entries(self, count: int) -> Tensor:
        """The ideal entries of `count` blocks, from the plainest to the most detailed."""
        blocks = _evenly(self.energies.sum(dim=1).argsort(), count)
        energies = self.energies[blocks] + _LEAST_VARIANCE
        return (energies / (self.weights[blocks] + _LEAST_VARIANCE)).sqrt()


def classify(coefficients: Tensor, codebooks: Codebooks, patterned: int) -> tuple[Tensor, Tensor]:
    """The class and the pattern that send each block with the least error.

    Args:
        patterned: how many of each image's blocks have a pattern.
    """
    squares = coefficients.square()
    floored = (codebooks.deviations.square() + _FAINT).sqrt()
    classes = _class_costs(squares, codebooks.shapes).cheapest(floored)
    if not patterned:
        return classes, torch.zeros_like(classes)

    def patterns_for(classes: Tensor) -> Tensor:
        costs = _pattern_costs(squares, floored[classes], codebooks.shapes, codebooks.kinds)
        return costs.cheapest(codebooks.patterns.flatten(1)) * has_pattern(classes, patterned)

    for _ in range(_CHOOSING_ROUNDS):
        classes = _class_costs(squares, codebooks.shapes_of(patterns_for(classes))).cheapest(
            floored
        )
    return classes, patterns_for(classes)


def has_pattern(classes: Tensor, patterned: int) -> Tensor:
    """True for each image's `patterned` blocks of the highest classes, (batch, ...)."""
    ranks = classes.flatten(1).argsort(descending=True, stable=True).argsort()
    return ranks.view_as(classes) < patterned


def fit_kinds(coefficients: Tensor) -> Tensor:
    """Each latent's kind, from (blocks, latents, 16) coefficients of the full DCT."""
    variances = coefficients.square().mean(dim=0).unflatten(1, (PATCHES, PATCHES))

    def compacts(along: Tensor) -> Tensor:
        return along.sqrt().mean(dim=1) < (1 - _LEAST_COMPACTION) * along.mean(dim=1).sqrt()

    return 2 * compacts(variances.mean(dim=2)) + compacts(variances.mean(dim=1))


def fit_codebooks(
    coefficients: Tensor, kinds: Tensor, class_count: int, pattern_count: int
) -> Codebooks:
    """For (blocks, latents, 16) coefficients of latents of these `kinds`."""
    squares = coefficients.square()
    mean_squares = squares.mean(dim=0) + 1e-9
    shapes = (mean_squares / mean_squares.mean(dim=1, keepdim=True)).sqrt()
    class_costs = _class_costs(squares, shapes)
    floored = class_costs.own_entries(class_count)
    patterns = torch.ones(pattern_count, KINDS, PATCHES**2)
    for alternation in range(_ALTERNATIONS):
        floored = class_costs.improved(floored)
        floored = floored[(floored @ shapes.sum(dim=1)).argsort()]
        if pattern_count == 1:
            continue
        classes = class_costs.cheapest(floored)
        is_patterned = has_pattern(classes[None], round(_PATTERNED_SHARE * len(classes)))[0]
        costs = _pattern_costs(squares, floored[classes], shapes, kinds)
        patterned_costs = _Costs(costs.energies[is_patterned], costs.weights[is_patterned])
        entries = patterns.flatten(1)
        if alternation == 0:
            # One block's own pattern is too rough for others to choose it.
            entries = patterned_costs.own_entries(pattern_count).sqrt()
        patterns[1:] = patterned_costs.improved(entries)[1:].unflatten(1, (KINDS, -1))
        chosen = costs.cheapest(patterns.flatten(1)) * is_patterned
        class_costs = _class_costs(squares, shapes * patterns[chosen][:, kinds])
    deviations = (floored.square() - _FAINT).clamp_min(_LEAST_VARIANCE).sqrt()
    return Codebooks(kinds, deviations, shapes, patterns)


def nearest_colours(images: Tensor, palette: Tensor) -> Tensor:
    """The one of `palette`, (colours, 3), that is nearest to each block's mean."""
    return _nearest_colour(avg_pool2d(images, BLOCK).permute(0, 2, 3, 1), palette)


def fit_palette(means: Tensor, count: int) -> Tensor:
    """For blocks of these mean colours, (batch, 3, rows, columns)."""
    means = means.permute(0, 2, 3, 1).flatten(0, 2)
    palette = _evenly(means, count)
    for _ in range(_PALETTE_ROUNDS):
        members = one_hot(_nearest_colour(means, palette), count).float()
        # A colour's last value counts as one more block, which keeps an unused one alive.
        palette = (members.T @ means + palette) / (members.sum(dim=0)[:, None] + 1)
    return palette


def _class_costs(squares: Tensor, shapes: Tensor) -> _Costs:
    """For a codebook of deviations whose variances are raised by `_FAINT`."""
    weights = shapes.sum(dim=-1).expand(squares.shape[:-1])
    return _Costs((squares / shapes).sum(dim=-1) + _FAINT * weights, weights)


def _pattern_costs(squares: Tensor, floored: Tensor, shapes: Tensor, kinds: Tensor) -> _Costs:
    """For a codebook of flattened patterns, given the raised deviations of each block's class."""
    members = one_hot(kinds, KINDS).float()
    shapes_by_kind = (members[:, :, None] * shapes[:, None]).flatten(1)
    energies = (members.T / floored[..., None, :]) @ (squares / shapes)
    faint_energies = (_FAINT / floored) @ shapes_by_kind
    return _Costs(energies.flatten(-2) + faint_energies, floored @ shapes_by_kind)


def _nearest_colour(colours: Tensor, palette: Tensor) -> Tensor:
    return (palette.square().sum(dim=1) - 2 * colours @ palette.T).argmin(dim=-1)


def _evenly(items: Tensor, count: int) -> Tensor:
    return items[torch.linspace(0, len(items) - 1, count + 2)[1:-1].long()]
