r"""
1. The sphere, the cylinder and the slab
========================================

A buried body changes gravity only if its density differs from that of the rock around it. The
difference is its *density contrast*, :math:`\Delta\rho`. The change in the downward pull is its
*anomaly*, :math:`g_z`. We measure it in mGal: 1 mGal is 10⁻⁵ m/s², a millionth of gravity.

Three bodies have simple anomalies: a sphere, an endless horizontal cylinder, and an endless slab.

.. math::

    g_\text{sphere} = \frac{4}{3} \pi G \Delta\rho \frac{R^3 z}{(x^2 + z^2)^{3/2}}, \qquad
    g_\text{cylinder} = 2 \pi G \Delta\rho \frac{R^2 z}{x^2 + z^2}, \qquad
    g_\text{slab} = 2 \pi G \Delta\rho \, t

Here :math:`G` is the gravitational constant, :math:`R` the radius, :math:`z` the depth of the
centre, :math:`x` the distance along the ground from the point above it, and :math:`t` the slab's
thickness. The slab's depth does not matter.
"""

import matplotlib.pyplot as plt
import numpy as np

import harmonica_polyprism as hp

G = 6.6743e-11 * 1e5  # With metres and kg/m³, this gives mGal.


def sphere(x, radius, depth, contrast):
    return 4 / 3 * np.pi * G * contrast * radius**3 * depth / (x**2 + depth**2) ** 1.5


def cylinder(x, radius, depth, contrast):
    return 2 * np.pi * G * contrast * radius**2 * depth / (x**2 + depth**2)


def slab(thickness, contrast):
    return 2 * np.pi * G * contrast * thickness


# %%
# Depth from half-width
# ---------------------
# A deeper body has a wider anomaly. The *half-width* :math:`x_{1/2}` is the distance from the peak
# to where the anomaly has fallen to half. Set each formula equal to half its peak, and the radius
# and the contrast drop out:
#
# .. math::
#
#     z_\text{sphere} = \frac{x_{1/2}}{\sqrt{2^{2/3} - 1}} \approx 1.305 \, x_{1/2}, \qquad
#     z_\text{cylinder} = x_{1/2}
#
# We try this on bodies whose centres are 1000 m deep.


def half_width(x, anomaly):
    """Half the width of the part of an anomaly that is beyond half its peak."""
    return np.ptp(x[abs(anomaly) >= abs(anomaly).max() / 2]) / 2


x = np.arange(-4000.0, 4001)
radius, depth, contrast = 400, 1000, 500

fig, (above, below) = plt.subplots(2, sharex=True, figsize=(8, 6), layout="constrained")
for body, factor, colour in ((sphere, 1.305, "C0"), (cylinder, 1, "C1")):
    anomaly = body(x, radius, depth, contrast)
    width = half_width(x, anomaly)
    print(f"The {body.__name__}: half-width {width:.0f} m, so depth {factor * width:.0f} m")
    above.plot(x, anomaly, colour, label=body.__name__)
    above.plot([0, width], [anomaly.max() / 2] * 2, "|--", color=colour)
above.axhline(slab(100, contrast), color="C2", label="slab, 100 m thick")
above.set(ylabel="Anomaly (mGal)", ylim=(0, None), title="The dashed lines are half-widths")
above.legend()
below.add_patch(plt.Circle((0, depth), radius, color="0.5", label="sphere, or cylinder end on"))
below.axhspan(1900, 2000, color="C2", label="slab")
below.set(xlabel="Distance (m)", ylabel="Depth (m)", xlim=(-4000, 4000), ylim=(2600, 0))
below.set_aspect("equal")
below.legend()
plt.show()

# %%
# The cylinder's anomaly is larger and wider, since it has mass far to each side of the profile.
#
# Other shapes need a computer. ``hp.profile_gravity`` takes any cross-section, as a polygon of
# points (distance, height). Heights are positive up, so a depth of 1000 m is a height of −1000 m.
# A polygon of 360 sides is nearly our cylinder:

angle = np.radians(np.arange(360))
circle = np.column_stack([radius * np.cos(angle), radius * np.sin(angle) - depth])
print(f"Polygon {hp.profile_gravity((0, 0), circle, contrast):.3f} mGal")
print(f"Formula {cylinder(0, radius, depth, contrast):.3f} mGal")

# %%
# Exercises
# ---------
# 1. A round anomaly over a salt dome has a peak of −4 mGal and a half-width of 2300 m. Take the
#    dome as a sphere with a contrast of −250 kg/m³. How deep are its centre and its top?
# 2. Suppose that the contrast is −500 kg/m³ instead. Find the radius that gives the same peak. Can
#    any measurement of gravity on the ground tell the two domes apart?

# %%
# Answers
# -------
# **1.** The half-width gives the depth. The sphere's formula at :math:`x = 0` then gives the
# radius.

centre = 1.305 * 2300
large = (-4 / sphere(0, 1, centre, -250)) ** (1 / 3)
print(f"Centre {centre:.0f} m, radius {large:.0f} m, top {centre - large:.0f} m")

# %%
# **2.** No. The formula holds only the product :math:`\Delta\rho R^3`. Gravity gives the missing
# mass, but not the size and the density separately.

small = large / 2 ** (1 / 3)
difference = sphere(x, large, centre, -250) - sphere(x, small, centre, -500)
print(f"Radius {small:.0f} m; the anomalies differ by {abs(difference).max():.6f} mGal")
