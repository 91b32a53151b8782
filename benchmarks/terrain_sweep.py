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
        for label, some in sorted(errors.items()):
            text = f"{label}, {len(some)} cases: largest error over the tolerance"
            row(text, np.max(some), at_most=1)
