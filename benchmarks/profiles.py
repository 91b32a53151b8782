"""Profiles beside slices of Harmonica's prisms, a slider's call, and a sweep against mpmath."""

import harmonica as hm
import numpy as np

import harmonica_polyprism as hp

from .common import heading, reference, row, timed

BODIES, VERTICES, SLICES, STRIKE = 20, 30, 500, (-5e3, 8e3)
DISTANCE = np.linspace(-5e4, 5e4, 1000)


def model() -> tuple[list[np.ndarray], list[hp.DensityLaw]]:
    """Lumpy bodies 5 km wide, side by side, each with a law of its own."""
    rng, angles = np.random.default_rng(0), np.arange(VERTICES) * 2 * np.pi / VERTICES
    ellipse = np.column_stack([2500 * np.cos(angles), 1500 * np.sin(angles)])
    centres = np.linspace(-45e3, 45e3, BODIES)
    bodies = [ellipse * rng.uniform(0.8, 1.2, (VERTICES, 1)) + (x, -2000) for x in centres]
    return bodies, [hp.ExponentialLaw(-400 - 5 * n, 1500 + 50 * n) for n in range(BODIES)]


def slices(body: np.ndarray, law: hp.DensityLaw) -> tuple[np.ndarray, np.ndarray]:
    """One prism for each level slice, from the body's first side to its last, and its density."""
    levels = np.linspace(body[:, 1].min(), body[:, 1].max(), SLICES + 1)
    middles, steps = (levels[1:] + levels[:-1]) / 2, np.roll(body, -1, axis=0) - body
    part = (middles[:, None] - body[:, 1]) / steps[:, 1]
    x = np.where((part >= 0) & (part <= 1), body[:, 0] + part * steps[:, 0], np.nan)
    sides = np.nanmin(x, axis=1), np.nanmax(x, axis=1), *np.full((SLICES, 2), STRIKE).T
    return np.column_stack([*sides, levels[:-1], levels[1:]]), law(-middles)


def run(quick: bool = False) -> None:
    """Print the rows of this section."""
    (bodies, laws), repeats = model(), 3 if quick else 10
    heading("Profile: 20 bodies of 30 vertices, each with a law, at 1,000 stations; one thread")
    stations, sample = (DISTANCE, 0 * DISTANCE, 0 * DISTANCE + 1), slices(bodies[9], laws[9])
    theirs = timed(lambda: hm.prism_gravity(stations, *sample, "g_z", parallel=False), repeats)
    seconds = BODIES * theirs.seconds
    row("Harmonica, 500 slices each, scaled from one body", seconds, "s")
    for name, strike in (("infinite", None), ("finite", STRIKE)):
        options = {"strike": strike, "parallel": False}
        ours = timed(
            lambda o=options: hp.profile_gravity((DISTANCE, 1), bodies, laws, **o), repeats
        )
        row(f"profile_gravity, {name} strike", 1e3 * ours.seconds, "ms")
        row(f"speed-up over the slices, {name} strike", seconds / ours.seconds, "x", at_least=100)

    heading("Profile: a slider's call, one body with a law at 200 stations")
    slider = timed(lambda: hp.profile_gravity((DISTANCE[400:600], 1), bodies[9], laws[9]), repeats)
    row("profile_gravity; a frame at 60 Hz is 17 ms", 1e3 * slider.seconds, "ms", at_most=17)

    exact, seed = reference("profile_reference"), np.random.SeedSequence().entropy % 2**32
    rng, count = np.random.default_rng(seed), 2 if quick else 8
    heading(
        f"Profile: largest error against mpmath, {count} fresh cases of each kind (seed {seed})"
    )
    for kind in exact.KINDS:
        cases = [exact.random_case(rng, kind) for _ in range(count)]
        worst = np.max([exact.error(hp.profile_gravity, *case) for case in cases])
        row(f"{kind}, of the scale", worst, at_most=1e-10)
