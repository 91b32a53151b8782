r"""
2. A dyke, a fault and a basin
==============================

Many structures are much longer than they are wide. We take them as endless along their *strike*,
and measure a profile across them. Each small piece of the cross-section then acts like the cylinder
of lesson 1, and the anomaly at the distance :math:`x` is their sum:

.. math::

    g_z(x) = 2 G \iint \frac{\Delta\rho \, z'}{(x' - x)^2 + z'^2} \, dx' \, dz'

The piece is at the distance :math:`x'` and the depth :math:`z'`. For a polygon, this integral
becomes a sum over the sides (Talwani, Worzel and Landisman, 1959), which ``hp.profile_gravity``
computes.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.widgets import Slider

import harmonica_polyprism as hp

x = np.linspace(-10e3, 10e3, 201)


def bodies(top, thickness, dip):
    """Three polygons of points (distance, height), in metres. The dip is in degrees."""
    high, low = -top, -top - thickness
    run = thickness / np.tan(np.radians(dip))  # how far a dipping side moves to the right
    return {
        "Dyke": np.array([(-250, high), (250, high), (250 + run, low), (-250 + run, low)]),
        "Fault": np.array([(0, high), (1e9, high), (1e9, low), (run, low)]),  # 1e9 m is endless.
        "Basin": np.array([(-6e3, high), (6e3, high), (6e3 - run, low), (-6e3 + run, low)]),
    }


# %%
# Move the sliders
# ----------------
# The dyke is a dense sheet, 500 m across. The fault cuts off a dense bed. The basin holds light
# sediments, so its contrast is negative.
#
# The sliders are only a picture on a web page. To move them, download the script and run it. In a
# notebook, install ``ipympl`` and run ``%matplotlib widget`` before the first cell.

signs = {"Dyke": 1, "Fault": 1, "Basin": -1}
fig, axes = plt.subplots(2, 3, sharex=True, figsize=(10, 6.5))
fig.subplots_adjust(left=0.08, right=0.98, top=0.95, bottom=0.29, wspace=0.2, hspace=0.1)
curves, shapes = {}, {}
limits = (0, 10), (0, 52), (-52, 0)
for name, limit, above, below in zip(signs, limits, *axes, strict=True):
    (curves[name],) = above.plot(x / 1000, 0 * x)
    (shapes[name],) = below.fill([0], [0], color="0.4" if signs[name] > 0 else "tan")
    above.set(title=name, ylim=limit)
    above.grid(alpha=0.3)
    below.set(xlabel="Distance (km)", xlim=(-10, 10), ylim=(-6, 0))
axes[0, 0].set(ylabel="Anomaly (mGal)")
axes[1, 0].set(ylabel="Height (km)")

ranges = [  # label, least, greatest, first value
    ("Depth of the top (m)", 0, 3000, 200),
    ("Thickness (m)", 100, 3000, 2500),
    ("Dip (degrees)", 30, 150, 60),
    ("Size of the contrast (kg/m³)", 0, 400, 350),
]
top, thickness, dip, contrast = sliders = [
    Slider(fig.add_axes((0.28, 0.16 - 0.045 * n, 0.55, 0.03)), label, low, high, valinit=first)
    for n, (label, low, high, first) in enumerate(ranges)
]


def update(_=None):
    """Compute the three anomalies for the sliders' values, and draw them."""
    for name, polygon in bodies(top.val, thickness.val, dip.val).items():
        curves[name].set_ydata(hp.profile_gravity((x, 0), polygon, signs[name] * contrast.val))
        shapes[name].set_xy(polygon / 1000)
    fig.canvas.draw_idle()


for slider in sliders:
    slider.on_changed(update)
update()
plt.show()

# %%
# Depth makes each anomaly smoother. Dip makes the dyke's lopsided, with the gentler flank on the
# side to which it dips. The contrast changes the size of an anomaly, but never its shape.
#
# Exercises
# ---------
# 1. A vertical fault cuts off a bed that is 1000 m thick, with a contrast of 300 kg/m³. Predict the
#    anomaly far out over the bed, and right above the fault. Do they depend on the bed's depth?
#    What does?
# 2. A basin with vertical sides reaches the surface, and has a contrast of −300 kg/m³. You find its
#    thickness from the anomaly at its centre, with the slab's formula. How wrong are you if this
#    basin, 12 km wide, is 500 m thick? And if it is 3000 m thick?

# %%
# Answers
# -------
# **1.** Far out the bed is a slab. Above the fault it is half of one, by symmetry. Neither depends
# on the depth, but the slope between them does.

SLAB = 2 * np.pi * 6.6743e-11 * 1e5  # mGal for each metre and each kg/m³
print(f"The slab gives {SLAB * 300 * 1000:.2f} mGal")
for depth in (200, 2000):
    g_z = hp.profile_gravity(([5e6, 0, -5, 5], 0), bodies(depth, 1000, 90)["Fault"], 300)
    far, over, slope = g_z[0], g_z[1], 100 * (g_z[3] - g_z[2])
    print(f"Top at {depth} m: far {far:.2f} mGal, above {over:.2f} mGal, slope {slope:.1f} mGal/km")

# %%
# **2.** A basin has less mass than an endless slab, so the slab's formula makes it too thin. The
# error is small only if the basin is much wider than it is thick.

for true in (500, 3000):
    found = hp.profile_gravity((0, 0), bodies(0, true, 90)["Basin"], -300) / (SLAB * -300)
    print(f"True {true} m, found {found:.0f} m: {1 - found / true:.0%} too thin")
