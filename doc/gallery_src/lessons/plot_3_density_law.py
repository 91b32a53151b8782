r"""
3. Why sediments need a density law
===================================

Fresh sediment is full of pores. Burial squeezes them shut (Athy, 1930), so the sediment grows
denser with depth, and its contrast with the basement fades. A *density law* gives the contrast at
each depth :math:`z`. A common one is exponential (Cordell, 1973). Adding up thin slabs gives the
anomaly of a wide basin of thickness :math:`t`:

.. math::

    \Delta\rho(z) = \Delta\rho_0 \, e^{-z / L}, \qquad
    g_\text{slab} = 2 \pi G \Delta\rho_0 \, L \, (1 - e^{-t / L})

Here :math:`\Delta\rho_0` is the contrast at the surface, and :math:`L` is the depth over which it
falls to 37 % of that. With a constant contrast, twice the thickness gives twice the anomaly. With
this law, each further kilometre adds less than the one before.
"""

import matplotlib.pyplot as plt
import numpy as np

import harmonica_polyprism as hp

surface_contrast, length = -550, 3000
law = hp.ExponentialLaw(surface_density=surface_contrast, decay_length=length)

# %%
# Can a constant do?
# ------------------
# Our basin has a shallow shelf and a deep trough. A law goes wherever a density does. We compare it
# with two constants: the contrast of a sample from the surface, and the one that fits best. An
# anomaly is proportional to a constant contrast, so least squares finds the best in one line.

basin = np.array([(-30, 0), (-27, -1), (-5, -1), (2, -5), (16, -5), (20, 0)]) * 1000
x = np.linspace(-40e3, 30e3, 281)

true = hp.profile_gravity((x, 0), basin, law)
unit = hp.profile_gravity((x, 0), basin, 1)  # the anomaly of 1 kg/m³
best = np.sum(true * unit) / np.sum(unit**2)

fig, axes = plt.subplot_mosaic(
    [["anomaly", "legend"], ["basin", "law"]],
    width_ratios=(3, 1),
    figsize=(9, 6),
    layout="constrained",
)
depths = np.linspace(0, 6000)
axes["anomaly"].plot(x / 1000, true, "k", label="the law")
axes["law"].plot(law(depths), depths / 1000, "k")
for name, constant, colour in (("surface", surface_contrast, "C0"), ("best", best, "C1")):
    error = abs(constant * unit - true).max()
    print(f"The {name} contrast, {constant:.0f} kg/m³, is wrong by up to {error:.0f} mGal")
    axes["anomaly"].plot(x / 1000, constant * unit, "--", color=colour, label=f"{name} contrast")
    axes["law"].axvline(constant, linestyle="--", color=colour)
axes["anomaly"].set(ylabel="Anomaly (mGal)", xlim=(-40, 30))
axes["basin"].fill(basin[:, 0] / 1000, -basin[:, 1] / 1000, color="tan")
axes["basin"].set(xlabel="Distance (km)", ylabel="Depth (km)", xlim=(-40, 30), ylim=(6, 0))
axes["law"].set(xlabel="Contrast (kg/m³)", xlim=(-600, 0), ylim=(6, 0))
axes["legend"].legend(*axes["anomaly"].get_legend_handles_labels(), loc="center")
axes["legend"].axis("off")
plt.show()

# %%
# The surface contrast nearly fits the shelf, but gives twice the anomaly over the trough. The best
# constant is too weak on the shelf and too strong in the trough. No constant fits both.
#
# Exercises
# ---------
# 1. A very wide basin with this law has an anomaly of −50 mGal. How thick is it? What would you
#    find if you took the surface contrast as constant?
# 2. What is the largest anomaly that these sediments can give? If your anomaly is wrong by 1 mGal,
#    how wrong is the thickness of a wide basin that is 1 km thick? And of one that is 8 km thick?

# %%
# Answers
# -------
# **1.** Solve the slab's formula for :math:`t`. The constant makes the basin far too thin. We check
# the answer with a very wide polygon.

SLAB = 2 * np.pi * 6.6743e-11 * 1e5  # mGal for each metre and each kg/m³
thin = -50 / (SLAB * surface_contrast)
thick = -length * np.log(1 - thin / length)
wide = [(-1e9, 0), (1e9, 0), (1e9, -thick), (-1e9, -thick)]
print(f"With the law {thick:.0f} m, with the constant {thin:.0f} m")
print(f"The polygon gives {hp.profile_gravity((0, 0), wide, law):.1f} mGal")

# %%
# **2.** As :math:`t` grows, the anomaly tends to :math:`2 \pi G \Delta\rho_0 L`. A little more
# thickness adds a slab with the contrast *at the floor*, so gravity hardly sees a deep floor.

print(f"The limit is {SLAB * surface_contrast * length:.0f} mGal")
for floor in (1000, 8000):
    print(f"At {floor} m, 1 mGal is about {1 / abs(SLAB * law(floor)):.0f} m")
