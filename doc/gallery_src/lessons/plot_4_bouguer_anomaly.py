r"""
4. From readings to a Bouguer anomaly
=====================================

Most of the change in gravity along a profile comes from latitude, height and the hills themselves.
To see the geology, we subtract those. What remains is the *Bouguer anomaly*:

.. math::

    \Delta g_\text{Bouguer} = g - \gamma - (A + B - C), \qquad A = 2 \pi G \rho h

Here :math:`g` is observed gravity. *Normal gravity* :math:`\gamma` is that of a smooth Earth at the
station's latitude and height :math:`h`. It falls by about 0.3086 mGal for each metre up, and
:math:`g - \gamma` is the *free-air anomaly*. The three *Bullard terms* are the pull of the rock
above sea level, whose density is :math:`\rho`. Each corrects the shape of the one before:

* **A, the slab**, is an endless plate as thick as the station is high.
* **B, the curvature**, bends the slab into a cap on the round Earth. Bending adds pull, and ending
  the cap at the customary 166.735 km takes some away.
* **C, the terrain correction**, turns the cap into the real ground. A hill above the station pulls
  up, and a valley below it fails to pull down. Both lower gravity, so on a flat Earth :math:`C` is
  never negative. On the round Earth it can be, as distant hills sink below the horizon.
"""

# %%
# A survey over Mont Blanc
# ------------------------
# The ground is real: NASA's SRTM heights nearby, and NOAA's ETOPO2 farther out. The readings are
# made up, so that we can check our answer. They come from rock of 2750 kg/m³, a deep root that
# gives −150 mGal everywhere, and a meter that drifts. The survey ends back at its first station,
# the *base*, where gravity is known.

import boule
import matplotlib.pyplot as plt
import numpy as np

import harmonica_polyprism as hp

tiles = [hp.fetch_sample(f"alps/N45E00{east}.SRTMGL3.hgt.zip") for east in (6, 7)]
fine = hp.load_dem(tiles, region=(6.6, 7.1, 45.6, 46))
dems = [fine, hp.load_dem(hp.fetch_sample("france_italy_etopo2.nc"), region=(4, 10, 43.9, 47.8))]

profile = fine.sel(longitude=6.865, method="nearest").sel(latitude=slice(45.74, 45.94))[::4]
latitude, height = profile.latitude.values, profile.values.astype(float)
stations = np.full_like(latitude, profile.longitude), latitude, height
normal = boule.WGS84.normal_gravity(stations)

true = normal + hp.topographic_effect(stations, dems, 2750) - 150
base_gravity = true[0]
visited = np.append(true, base_gravity)
hours = np.linspace(0, 10, visited.size)
noise = np.random.default_rng(0).normal(0, 0.02, visited.size)
readings = visited - 977_000 + 0.05 * hours + noise

# %%
# Reduce the readings
# -------------------
# A gravimeter reads only differences, and its spring slowly stretches. The two readings at the base
# give this *drift*. We remove it, and add the known gravity of the base. Then we compute the
# Bullard terms for the standard density, 2670 kg/m³. Only :math:`C` needs a map of the heights.

drift = (readings[-1] - readings[0]) / hours[-1]
gravity = (readings - drift * hours - readings[0] + base_gravity)[:-1]
free_air = gravity - normal

SLAB = 2 * np.pi * 6.6743e-11 * 1e5  # mGal for each metre and each kg/m³
a = SLAB * 2670 * height
b = hp.bullard_b(height, 2670)
c = hp.terrain_correction(stations, dems, 2670)

print(f"The drift is {drift:.2f} mGal an hour")
for name, values in {"A": a, "B": b, "C": c}.items():
    print(f"{name} runs from {values.min():.1f} to {values.max():.1f} mGal")

# %%
# Nettleton's density
# -------------------
# With too low a density, the anomaly looks like the mountain. With too high a one, it looks like
# its mirror image. Nettleton (1939) chose the density at which the anomaly is uncorrelated with the
# height. All three terms are proportional to the density, so we can solve for it.

unit = (a + b - c) / 2670  # the pull of the ground, for each kg/m³
density = np.cov(free_air, height)[0, 1] / np.cov(unit, height)[0, 1]
print(f"Nettleton's density is {density:.0f} kg/m³")

km = 111.2 * (latitude - latitude[0])
fig, (above, middle, below) = plt.subplots(3, sharex=True, figsize=(8, 8), layout="constrained")
for trial in (2500, density, 3000):
    above.plot(km, free_air - trial * unit, label=f"{trial:.0f} kg/m³")
above.set(title="Mont Blanc, from south to north", ylabel="Bouguer anomaly (mGal)")
above.legend(loc="upper right")
middle.plot(km, free_air, "k", label="free-air anomaly")
middle.plot(km, a, "C3", label="slab, $A$")
middle.plot(km, b, "C4", label="curvature, $B$")
middle.plot(km, c, "C5", label="terrain, $C$")
middle.set(ylabel="Gravity (mGal)")
middle.legend(loc="upper right")
below.fill_between(km, height, color="tan")
below.set(xlabel="Distance (km)", ylabel="Height (m)", xlim=(0, km[-1]), ylim=(0, None))
plt.show()

# %%
# The method assumes that the geology does not follow the hills. Often it does: hard, dense rock
# makes ridges, and the root is deepest under the highest ground. So use it on a single hill.
#
# For a survey of your own, ``hp.reduce_gravity`` goes from observed gravity to the anomaly in one
# call.
#
# Exercises
# ---------
# 1. A station on a plain has its height recorded 1 m too high. How wrong is its Bouguer anomaly,
#    with 2670 kg/m³? How well must you know heights for an anomaly good to 0.05 mGal?
# 2. Leave out the terrain correction. What density does Nettleton's method give then? Is it enough
#    to correct for the terrain within 1 km, 5 km or 20 km?

# %%
# Answers
# -------
# **1.** We subtract too little normal gravity and too much slab. The two partly cancel.

per_metre = 0.3086 - SLAB * 2670
print(f"{per_metre:.3f} mGal too high; heights must be good to {0.05 / per_metre:.2f} m")

# %%
# **2.** :math:`C` is largest at the summit, where the slab overstates the rock most. Without it,
# the rock seems far too light. In high mountains even distant ground matters.

corrections = {"No correction": 0}
for reach in (1, 5, 20):
    near = hp.terrain_correction(stations, dems, 2670, radius=1000 * reach)
    corrections[f"Out to {reach} km"] = near
for name, near in corrections.items():
    found = 2670 * np.cov(free_air, height)[0, 1] / np.cov(a + b - near, height)[0, 1]
    print(f"{name}: {found:.0f} kg/m³")
