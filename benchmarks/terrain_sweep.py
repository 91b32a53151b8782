"""The layer engine's tolerance on random cases, against exact prisms and tesseroids."""

from collections import defaultdict

import numpy as np

from .common import heading, reference, row


def run(quick: bool = False) -> None:
    """Print the largest error for each trait of the cases, in tolerances."""
    count, errors = 36 if quick else 504, defaultdict(list)
    heading(f"Terrain sweep: {count} random cases, three stations of each")
    run_case = reference("random_layers").run_case
    for seed in range(count):
        labels, error = run_case(seed)
        for label in labels:
            errors[label].append(error)
    for label, some in sorted(errors.items()):
        row(
            f"{label}, {len(some)} cases: largest error over the tolerance", np.max(some), at_most=1
        )
