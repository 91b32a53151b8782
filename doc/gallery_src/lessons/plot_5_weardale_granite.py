r"""
5. The Weardale granite
=======================

Gravity is low over the northern Pennines, in England. Martin Bott and David Masson-Smith put this
down to a hidden granite, lighter than the rock around it. In 1961 a borehole at Rookhope proved
them right: it met granite 390 m down. What shape is that granite?

Finding a body from its anomaly is called *inversion*. Bott's (1960) method is the simplest. Under
each station, add the slab that would explain what is left of the anomaly there. Then compute the
anomaly of the new body, and repeat:

.. math::

    t_\text{new} = t + \frac{g_\text{observed} - g_\text{computed}}{2 \pi G \Delta\rho}

Here :math:`t` is the body's thickness. With a density law, :math:`\Delta\rho` is the contrast at
the floor, where the slab is added.
"""

# %%
# The data
# --------
# The profile is a residual Bouguer anomaly after Bott (1967), from B. Tozer's program GMG. We take
# one value in each kilometre, and make three assumptions: the granite causes the whole anomaly, it
# is endless along its strike, and its contrast is −150 kg/m³.

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import harmonica_polyprism as hp

km, observed = np.loadtxt(hp.fetch_sample("weardale/bott_residual_bouguer.xg"))[::10].T
x, contrast = 1000 * km, -150


def misfit(computed):
    """The root mean square of what a model leaves unexplained, in mGal."""
    return np.sqrt(np.mean((observed - computed) ** 2))


# %%
# A model by hand
# ---------------
# Start with the slab's formula for a thickness, and put the sides under the steepest slopes of the
# anomaly. Then move the corners until the curves agree. Try to do better than these four.

by_hand = np.array([(9, -0.4), (27, -0.4), (43, -8), (4, -8)]) * 1000
g_hand = hp.profile_gravity((x, 0), by_hand, contrast)
print(f"By hand: misfit {misfit(g_hand):.2f} mGal")

# %%
# Bott's method
# -------------
# We keep the roof flat, at the borehole's depth, and let the method find the floor. We stop when
# the misfit is about 0.5 mGal.

SLAB = 2 * np.pi * 6.6743e-11 * 1e5  # mGal for each metre and each kg/m³
ROOF = -390.0


def outline(heights, level):
    """The polygon between a height under each station and a flat level."""
    return np.array([(x[0] - 500, level), *zip(x, heights, strict=True), (x[-1] + 500, level)])


def bott(data, steps):
    """The heights of the floor after some steps, and its anomaly."""
    thickness, computed = np.zeros_like(x), 0
    for _ in range(steps):
        thickness = np.maximum(thickness + (data - computed) / (SLAB * contrast), 1)
        computed = hp.profile_gravity((x, 0), outline(ROOF - thickness, ROOF), contrast)
    return ROOF - thickness, computed


floor, g_floor = bott(observed, steps=6)
print(f"Flat roof: misfit {misfit(g_floor):.2f} mGal, floor down to {-floor.min():.0f} m")

# %%
# A second body
# -------------
# Now we guess a flat floor at 8 km, and find the roof. ``hp.invert_interface`` seeks a smooth
# surface that fits the data to about their uncertainty, which we take as 0.5 mGal. It needs the
# density above the surface minus that below, which is +150 kg/m³ for a roof.

FLOOR = -8000.0
result = hp.invert_interface(
    observed,
    xr.DataArray(np.full_like(x, FLOOR), {"distance": x}),
    -contrast,
    coordinates=(x, 0),
    reference=FLOOR,
    bounds=(FLOOR, 0),
    uncertainty=0.5,
)
roof, g_roof = result.surface.values, result.predicted
print(f"Flat floor: misfit {misfit(g_roof):.2f} mGal, roof up to {-roof.max():.0f} m")

models = {
    "By hand": (by_hand, g_hand),
    "Flat roof": (outline(floor, ROOF), g_floor),
    "Flat floor": (outline(roof, FLOOR), g_roof),
}
fig, (above, *sections) = plt.subplots(
    4, sharex=True, height_ratios=(2.5, 1, 1, 1), figsize=(8, 8), layout="constrained"
)
above.plot(km, observed, "k.", label="Observed")
for ax, (name, (polygon, computed)) in zip(sections, models.items(), strict=True):
    (line,) = above.plot(km, computed, linewidth=1, label=name)
    ax.fill(polygon[:, 0] / 1000, -polygon[:, 1] / 1000, color=line.get_color())
    ax.set(ylabel="Depth (km)", ylim=(10, 0))
    ax.text(0.99, 0.05, name, ha="right", transform=ax.transAxes)
above.set(ylabel="Anomaly (mGal)")
above.legend()
sections[-1].set(xlabel="Distance (km)", xlim=(0, 52))
plt.show()

# %%
# The last two bodies fit equally well, yet one narrows downwards and the other widens. A good fit
# shows that a model is possible, not that it is true. To choose, we need something else: here, a
# borehole on the flank would do. Trust neither body at the ends of the profile, where it thickens
# to make up for the rock beyond.
#
# Exercises
# ---------
# 1. Find the missing mass of the two bodies, for each metre along strike. Does gravity fix it
#    better than it fixes their shape?
# 2. Add random noise of 0.3 mGal to the data, and take 10, 20 and 40 of Bott's steps. What happens
#    to the misfit, and how far does the noise move the floor?

# %%
# Answers
# -------
# **1.** Yes. The area under the whole anomaly is :math:`2 \pi G` times the mass, whatever the
# shape. The two differ a little because the profile ends before the anomaly does, and it misses
# more of a deeper body's.

for name, thickness in (("Flat roof", ROOF - floor), ("Flat floor", roof - FLOOR)):
    print(f"{name}: {contrast * thickness.sum() * 1000:.2e} kg/m")

# %%
# **2.** The misfit keeps falling, but the floor grows ever less reliable. The anomaly of relief
# with the wavelength :math:`\lambda` at the depth :math:`z` is weakened by
# :math:`e^{-2 \pi z / \lambda}`. So no deep floor can explain the noise between two neighbouring
# stations, and each step adds that noise to the floor once more. That is why an inversion should
# ask for a smooth body, and fit the data no better than their noise.

noisy = observed + np.random.default_rng(0).normal(0, 0.3, x.size)
for steps in (10, 20, 40):
    rough, computed = bott(noisy, steps)
    left = np.sqrt(np.mean((noisy - computed) ** 2))
    moved = np.sqrt(np.mean((rough - bott(observed, steps)[0]) ** 2))
    print(f"{steps} steps: misfit {left:.2f} mGal, floor moved by {moved:.0f} m (rms)")
