"""The layer engine's tolerance on random cases, against exact prisms and tesseroids."""

from collections import defaultdict

import numpy as np

from .common import heading, reference, row


def run(quick: bool = False) -> None:
    """Print the largest error for each trait of the cases, in tolerances."""
    for forced, count, title in (
        (False, 12 if quick else 120, "planned as in any call"),
        (True, 36 if quick else 504, "small, with an FFT imposed"),
    ):
        heading(f"Terrain sweep: three stations in each of {count} random cases, {title}")
        errors = defaultdict(list)
        for seed in range(count):
            labels, error = reference("random_layers").run_case(seed, forced)
            for label in labels:
                errors[label].append(error)
        _print(errors)
    count, errors = 6 if quick else 36, defaultdict(list)
    heading(f"Terrain sweep: three stations over each of {count} random stacks of three layers")
    for label, error in map(reference("random_layers").run_stack, range(count)):
        errors[label].append(error)
    _print(errors)


def _print(errors: dict[str, list[float]]) -> None:
    for label, some in sorted(errors.items()):
        row(
            f"{label}, {len(some)} cases: largest error over the tolerance", np.max(some), at_most=1
        )
