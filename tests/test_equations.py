"""The numbered equations of doc/background, written out plainly and compared with the package."""

import itertools
import math

import boule
import numpy as np
import pytest
import xarray as xr
from numpy.polynomial import legendre, polynomial
from numpy.testing import assert_allclose
from scipy.constants import mu_0
from scipy.integrate import quad
from scipy.signal import fftconvolve

import harmonica_polyprism as hp
from harmonica_polyprism.engines.tree.lists import widest_openings

G, MGAL, EOTVOS, NANOTESLA = 6.6743e-11, 1e5, 1e9, 1e9
RADIUS, CAP_RADIUS, CRUST, WATER = 6371e3, 166_735.0, 2670.0, 1040.0

PRISM = np.array([-30.0, 50, -20, 40, -70, -10])
DENSITY, ORIGIN = [2000, 8, 0.2, -3e-3, 4e-5, 5e-7], -25.0
OUTSIDE, INSIDE = np.array([95.0, 60, 45]), np.array([10.0, 5, -30])


def volume_rule(nodes=24):
    """Gauss-Legendre points, (3, n), and weights in the prism."""
    x, w = legendre.leggauss(nodes)
    sides = PRISM.reshape(3, 2)
    points = np.meshgrid(*((b + a + (b - a) * x) / 2 for a, b in sides), indexing="ij")
    weights = np.einsum("i,j,k", w, w, w) * np.diff(sides).prod() / 8
    return np.reshape(points, (3, -1)), weights.ravel()


def corners(station):
    """X, Y and Z of the eight corners, each indexed by i, j and k."""
    return np.meshgrid(*(PRISM.reshape(3, 2) - station[:, None]), indexing="ij")


def delta(values):
    return np.diff(np.diff(np.diff(values, axis=0), axis=1), axis=2).item()


def about(offset, rho):
    return [
        sum(math.comb(j, n) * rho[j] * offset ** (j - n) for j in range(n, len(rho)))
        for n in range(len(rho))
    ]


def brackets(n, X, Y, Z):
    """Those of prism-potential and prism-attraction, from elementary and recurrences."""
    r = np.sqrt(X**2 + Y**2 + Z**2)
    A, B, C = np.arctan([Y * Z / (X * r), Z * X / (Y * r), X * Y / (Z * r)])
    R = {0: np.log(Z + r), 1: r}
    D = {1: np.log(X + r), 2: Y * B - X * R[0]}
    E = {1: np.log(Y + r), 2: X * A - Y * R[0]}
    for m in range(2, n + 1):
        R[m] = (Z ** (m - 1) * r - (m - 1) * (X**2 + Y**2) * R[m - 2]) / m
    for m in range(3, n + 3):
        D[m] = -(Y**2) * D[m - 2] - X * R[m - 2]
        E[m] = -(X**2) * E[m - 2] - Y * R[m - 2]
    potential = (
        Z ** (n + 1) * (Y * D[1] + X * E[1]) / (n + 1)
        - Z ** (n + 2) * C / (n + 2)
        - (Y * D[n + 2] + X * E[n + 2]) / ((n + 1) * (n + 2))
    )
    return potential, X * E[n + 1] + Y * D[n + 1] - Z ** (n + 1) * C


def prism_field(station, field, density=DENSITY, **options):
    return hp.prism_gravity_polynomial(
        tuple(station), PRISM, density, field, origin=ORIGIN, **options
    )


def test_newton_and_fields():
    points, weights = volume_rule()
    X, Y, Z = points - OUTSIDE[:, None]
    R = np.sqrt(X**2 + Y**2 + Z**2)
    masses = weights * polynomial.polyval(points[2] - ORIGIN, DENSITY)
    kernels = {
        "potential": 1 / R,
        "g_e": MGAL * X / R**3,
        "g_n": MGAL * Y / R**3,
        "g_z": -MGAL * Z / R**3,
        "g_ez": -EOTVOS * 3 * X * Z / R**5,
        "g_zz": EOTVOS * (3 * Z**2 - R**2) / R**5,
    }
    expected = [G * masses @ kernel for kernel in kernels.values()]
    assert_allclose(prism_field(OUTSIDE, list(kernels)), expected, rtol=1e-9)


@pytest.mark.parametrize(("station", "inside"), [(OUTSIDE, False), (INSIDE, True)])
def test_poisson(station, inside):
    M = np.array([1.0, -2, 3])
    names = ["g_ee", "g_en", "g_ez", "g_nn", "g_nz", "g_zz"]
    ee, en, ez, nn, nz, zz = np.array(prism_field(station, names, 1000)) / 1000 / EOTVOS
    tensor = np.array([[ee, en, -ez], [en, nn, -nz], [-ez, -nz, zz]])
    expected = mu_0 / (4 * np.pi * G) * tensor @ M + mu_0 * M * inside
    b = hp.prism_magnetic_polynomial(tuple(station), PRISM, tuple(M), "b")
    assert_allclose(np.ravel(b), NANOTESLA * expected, rtol=1e-8)


@pytest.mark.parametrize("station", [OUTSIDE, INSIDE])
def test_closed_form_and_recurrences(station):
    V = g_z = 0
    for n, c in enumerate(about(station[2] - ORIGIN, DENSITY)):
        potential, attraction = brackets(n, *corners(station))
        V += G * c * delta(potential)
        g_z += G * c / (n + 1) * delta(attraction)
    assert_allclose(prism_field(station, ["potential", "g_z"]), [V, MGAL * g_z], rtol=1e-9)


@pytest.mark.parametrize("station", [OUTSIDE, INSIDE])
def test_addition_theorems(station):
    X, Y, Z = corners(station)
    R, sign = np.sqrt(X**2 + Y**2 + Z**2), np.array([[1, -1], [-1, 1]])[..., None]
    ends, length = R.sum(axis=2), PRISM[5] - PRISM[4]
    edges = np.log((ends + length) / (ends - length))
    assert_allclose(edges, np.diff(np.log(Z + R))[..., 0], rtol=1e-12)
    faces = np.angle((abs(Z) * R + 1j * sign * X * Y).prod(axis=(0, 1))) % (2 * np.pi)
    assert_allclose(faces, (sign * np.arctan(X * Y / (abs(Z) * R))).sum(axis=(0, 1)), rtol=1e-12)
    expected = np.array([(sign[..., 0] * edges).sum(), (np.sign(Z[0, 0]) * faces) @ [1, -1]])
    values = prism_field(station, ["g_en", "g_zz"], CRUST)
    assert_allclose(values, EOTVOS * G * CRUST * expected, rtol=1e-9)


def test_lateral_terms():
    a, b = [0, 3, 0.04], [0, -2, 0.01, 1e-3]
    X, Y, Z = corners(OUTSIDE)
    terms = [
        (about(OUTSIDE[2] - ORIGIN, DENSITY), (X, Y, Z)),
        (about(OUTSIDE[0], a), (Y, Z, X)),
        (about(OUTSIDE[1], b), (Z, X, Y)),
    ]
    V = G * sum(c * delta(brackets(n, *axes)[0]) for cs, axes in terms for n, c in enumerate(cs))
    value = prism_field(OUTSIDE, "potential", density_easting=a, density_northing=b)
    assert_allclose(value, V, rtol=1e-9)


@pytest.mark.parametrize("station", [(90, 70, 40), (10, 15, 20)])
def test_polyhedron_and_triangle(station):
    vertices = np.array([(0, 0, 0), (100, 0, 0), (0, 80, 0), (0, 0, 60.0)])
    faces = [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)]
    norm, V = np.linalg.norm, 0
    for a, b, c in (vertices - station)[np.array(faces)]:
        normal = np.cross(b - a, c - a) / norm(np.cross(b - a, c - a))
        below = norm(a) * norm(b) * norm(c) + norm(a) * b @ c + norm(b) * c @ a + norm(c) * a @ b
        omega, edges = 2 * np.arctan2(a @ np.cross(b, c), below), 0
        for start, end in itertools.pairwise([a, b, c, a]):
            length, ends = norm(end - start), norm(start) + norm(end)
            distance = start @ np.cross(end - start, normal) / length
            edges += distance * np.log((ends + length) / (ends - length))
        V += G * CRUST / 2 * (normal @ a) * (edges - normal @ a * omega)
    value = hp.polyhedron_gravity(station, vertices, faces, CRUST, "potential")
    assert_allclose(value, V, rtol=1e-10)


def test_apparent_density():
    density = hp.apparent_density([0, -10], [979_000.0, 979_000.9])[1]
    assert_allclose(density, (0.3086 - 0.9 / 10) / MGAL / (4 * np.pi * G), rtol=1e-8)


def test_multipoles():
    points, weights = volume_rule(12)
    centre, station = PRISM.reshape(3, 2).mean(axis=1), 3 * OUTSIDE
    offsets, d = points.T - centre, np.linalg.norm(station - centre)
    s = np.linalg.norm(offsets, axis=1)
    masses = weights * polynomial.polyval(points[2] - ORIGIN, DENSITY)
    P = legendre.legvander(offsets @ (station - centre) / (s * d), 12)
    V = G * sum(masses @ (s**n * P[:, n]) / d ** (n + 1) for n in range(13))
    assert_allclose(prism_field(station, "potential"), V, rtol=1e-9)


@pytest.mark.parametrize("k", [0, 1, 2])
def test_opening_rule(k):
    def rule(p, theta):
        ratio = math.factorial(p + 1 + k) / math.factorial(p + 1)
        return (math.sqrt(3) if k == 1 else 1) * ratio * theta ** (p + 1) * (1 + theta) ** (k + 1)

    rtol = 1e-4
    openings = widest_openings(rtol, [k])
    assert len(openings) == 16 - k
    for p, theta in enumerate(openings):
        assert rule(p, theta) <= rtol < rule(p, theta + 1.001e-4)
        # The k-th radial derivative of a unit mass on either side of the node, at d = 1.
        for s in (-theta, theta):
            series = sum(math.perm(n + k, k) * s**n for n in range(p + 1))
            assert_allclose(series, math.factorial(k) / (1 - s) ** (k + 1), rtol=rtol)


SPACING, NODES, INNER = 50.0, 161, 1010.0
AXIS = SPACING * (np.arange(NODES) - NODES // 2)
HILL = 300 * np.exp(-(AXIS**2 + (AXIS[:, None] - 200) ** 2) / 900**2)


def hill_field(density=CRUST, **options):
    grid = xr.DataArray(HILL, {"northing": AXIS, "easting": AXIS})
    assert hp.terrain_plan(grid, density, tolerance=1e-4, **options).method != "direct"
    return hp.terrain_cpfft(grid, density, tolerance=1e-4, **options).values


def cell_distances(east, north):
    """The distances to 2 × 2 Gauss points in each cell, and the cells beyond the inner radius."""
    shifts = itertools.product(SPACING / 2 * legendre.leggauss(2)[0], repeat=2)
    distances = np.array([np.hypot(east + x, north + y) for x, y in shifts])
    return distances, np.hypot(east, north) > INNER


def test_columns_and_binomial():
    row, column = 70, 90
    L, outer = cell_distances(AXIS - AXIS[column], AXIS[:, None] - AXIS[row])
    L, h, H = L[:, outer], HILL[outer], HILL[row, column]
    z, w = legendre.leggauss(6)
    u = h * (1 + z[:, None, None]) / 2 - H
    by_kernel = np.tensordot(w, -u / (L**2 + u**2) ** 1.5, 1) * h / 2
    series = [1, 0, -1 / 2, 0, 3 / 8, 0, -5 / 16]
    by_series = (polynomial.polyval((h - H) / L, series) - polynomial.polyval(-H / L, series)) / L
    value = hill_field(inner_radius=INNER)[row, column]
    for integrals in (by_kernel, by_series):
        expected = MGAL * G * CRUST * SPACING**2 * integrals.mean(axis=0).sum()
        assert_allclose(value, expected, rtol=0, atol=1e-4)


def test_parker():
    H, size = 600.0, 1024
    frequencies = 2 * np.pi * np.fft.fftfreq(size, SPACING)
    q = np.hypot(frequencies[: size // 2 + 1], frequencies[:, None])
    series = sum(
        q ** (n - 1) / math.factorial(n) * np.fft.rfft2(HILL**n, (size, size)) for n in range(1, 9)
    )
    g_z = MGAL * np.fft.irfft2(2 * np.pi * G * CRUST * np.exp(-q * H) * series)[:NODES, :NODES]
    # Parker's terrain is smooth and periodic, whereas ours is one hill of flat-topped columns.
    assert_allclose(hill_field(upward=H), g_z, rtol=0, atol=0.01)


@pytest.mark.parametrize("count", [1, 4])
def test_cp_convolutions_levin_and_bound(count):
    rho, relief = np.array([CRUST, -0.5]), HILL.max()
    offsets = SPACING * np.arange(1 - NODES, NODES)
    L, outer = cell_distances(offsets, offsets[:, None])
    # By symmetry, up to eight cells share their distances.
    east, north = abs(offsets), abs(offsets[:, None])
    kinds = (np.maximum(east, north) + 1j * np.minimum(east, north))[outer]
    _, first, cells = np.unique(kinds, return_index=True, return_inverse=True)
    L = L[:, outer][:, first].T

    # Fit the antiderivative of K. Its derivative is then Re Σ A exp(iku).
    u, k = np.linspace(-relief, relief, 41), np.arange(1, count + 1) / relief
    basis = np.column_stack([u**0, u, np.cos(u[:, None] * k), np.sin(u[:, None] * k)])
    antiderivative = (1 / np.sqrt(L**2 + u[:, None, None] ** 2)).mean(axis=2)
    fit = np.linalg.lstsq(basis, antiderivative, rcond=None)[0]
    cosines, sines = np.split(fit[2:], 2)
    amplitudes = [fit[1], *(k[:, None] * (sines + 1j * cosines))]

    def convolve(by_distance, source):
        kernel = np.zeros(outer.shape, complex)
        kernel[outer] = by_distance[cells]
        return MGAL * G * SPACING**2 * fftconvolve(source, kernel, "same")

    g_z = 0
    for k_m, A in zip([0, *k], amplitudes, strict=True):
        Q = (
            [rho[0] / (1j * k_m) + rho[1] / k_m**2, rho[1] / (1j * k_m)]
            if k_m
            else [0, *rho / [1, 2]]
        )
        sigma = polynomial.polyval(HILL, Q) * np.exp(1j * k_m * HILL) - Q[0]
        g_z += (np.exp(-1j * k_m * HILL) * convolve(A, sigma)).real
    variation = np.full(HILL.shape, 2 * CRUST)  # up to the largest density, and back to zero
    bound = convolve(np.ptp(basis @ fit - antiderivative, axis=0) / 2, variation).real
    assert (abs(g_z - hill_field(rho, inner_radius=INNER)) <= bound + 1e-4).all()
    assert count == 1 or bound.max() < 1e-3


def cap(height, density=CRUST, bottom=0.0, top=None):
    """In mGal: equation cap, between any two heights below the station."""
    r_s, cosine = RADIUS + height, np.cos(CAP_RADIUS / RADIUS)

    def integrand(r):
        return r**2 * (1 + (r - r_s * cosine) / np.sqrt(r**2 + r_s**2 - 2 * r * r_s * cosine))

    integral = quad(integrand, RADIUS + bottom, r_s if top is None else RADIUS + top)[0]
    return MGAL * 2 * np.pi * G * density / r_s**2 * integral


def plain(height):
    axis = np.linspace(-2, 2, 21)
    return xr.DataArray(np.full((21, 21), float(height)), {"latitude": axis, "longitude": axis})


def test_cap_and_bullard():
    h = np.linspace(0, 5000, 51)
    slab, curvature = MGAL * 2 * np.pi * G * CRUST * h, hp.bullard_b(h)
    assert_allclose(curvature, [cap(each) for each in h] - slab, rtol=0, atol=1e-7)
    approximation = slab * (CAP_RADIUS / (2 * RADIUS) - h / (2 * CAP_RADIUS) - h / RADIUS)
    assert_allclose(curvature, approximation, rtol=0, atol=0.01)
    assert abs(curvature).max() < 1.52
    assert hp.bullard_b(4100) > 0 > hp.bullard_b(4200)


def test_anomaly_and_atmosphere():
    h, observed, ground = 1000.0, 977_800.0, plain(1000)
    ground[11:] = 400
    table = hp.reduce_gravity((0, 0, h), observed, ground, atmosphere=True).iloc[0]
    correction = cap(h) - hp.topographic_effect((0, 0, h), ground)
    atmosphere = 0.874 - 9.9e-5 * h + 3.56e-9 * h**2
    anomaly = observed - boule.WGS84.normal_gravity((0, 0, h)) - cap(h) + correction + atmosphere
    assert correction > 0.1
    assert_allclose(table.atmospheric_correction_mgal, atmosphere, rtol=1e-12)
    assert_allclose(table.terrain_correction_mgal, correction, rtol=0, atol=0.02)
    assert_allclose(table.complete_bouguer_anomaly_mgal, anomaly, rtol=0, atol=0.02)


@pytest.mark.parametrize("h", [2000, -3000])
@pytest.mark.parametrize("balance", ["pressure", "mass"])
def test_airy(h, balance):
    def v(z):
        return ((RADIUS + z) ** 3 - RADIUS**3) / (3 * RADIUS**2)

    D, contrast, w = 30e3, 350.0, max(-h, 0)
    t = (CRUST * h + WATER * w) / contrast
    if balance == "mass":
        base = v(-D) - (CRUST * v(h) + WATER * (v(h + w) - v(h))) / contrast
        t = RADIUS - D - np.cbrt(RADIUS**3 + 3 * RADIUS**2 * base)
    value = hp.isostatic_effect((0, 0, h + w), plain(h), balance=balance, station_height="free")
    assert_allclose(value, cap(h + w, -contrast, -D - t, -D), rtol=0, atol=0.01)


@pytest.mark.parametrize(("ground", "reference"), [(400, 500), (500, 400)])
@pytest.mark.parametrize("height", [350, 430, 600])
def test_harmonic_correction(ground, reference, height):
    model = (0, 0, height), plain(ground), reference
    options = {"field": ["potential", "g_z", "g_zz"], "radius": 5e3, "station_height": "free"}
    corrected = hp.residual_terrain_effect(*model, **options)
    bare = hp.residual_terrain_effect(*model, **options, harmonic_correction=False)
    a, b = max(reference - height, 0), max(ground - height, 0)
    local = CRUST * ((b > 0) - (a > 0))
    expected = [-2 * CRUST * (a**2 - b**2), -4 * MGAL * CRUST * (a - b), 4 * EOTVOS * local]
    assert_allclose(np.subtract(corrected, bare), np.pi * G * np.array(expected), 1e-5, 1e-12)


def test_parallels():
    """One row of columns, far below a parallel of stations."""
    rng, step = np.random.default_rng(0), np.radians(1.0)
    axes = {"lat": [30.0, 31.0], "lon": np.arange(360.0)}
    tops = xr.DataArray(np.vstack([rng.uniform(1e3, 9e3, 360), np.zeros(360)]), axes)
    heights = rng.uniform(2.0e6, 2.01e6, 360)
    z, level = (RADIUS * np.log1p(h / RADIUS) for h in (tops.values[0], heights))
    middle = level.mean()

    def kernel(rise):
        """Per unit of level, for a station at the middle level; by 2 x 2 points in each cell."""
        offsets = np.array([-1, 1]) * step / 2 / np.sqrt(3)
        lat, lon = np.radians(30) + offsets[:, None, None], offsets[:, None] + step * np.arange(360)
        cosine = np.sin(lat) * np.sin(np.radians(40)) + np.cos(lat) * np.cos(
            np.radians(40)
        ) * np.cos(lon)
        r = np.exp((rise - middle) / RADIUS)
        g = r**3 * (1 - r * cosine) / (1 + r * r - 2 * r * cosine) ** 1.5
        return (g * np.cos(lat) * step**2).mean(axis=(0, 1))

    rises = np.linspace(-1, 1, 5)
    a = polynomial.polyfit(rises, [kernel(2e4 * rise) for rise in rises], 4)
    total = sum(
        math.comb(p + q, p)
        * ((middle - level) / 2e4) ** q
        * np.fft.irfft(np.fft.rfft(a[p + q]) * np.fft.rfft(CRUST * z * (z / 2e4) ** p / (p + 1)))
        for p in range(5)
        for q in range(5 - p)
    )
    stations = axes["lon"], 40, heights
    ours = hp.terrain_cpfft(tops, CRUST, coordinates=stations, tolerance=1e-6)
    assert_allclose(ours, MGAL * G * total * (1 + heights / RADIUS), rtol=1e-5)


def test_tesseroid():
    box, radius = np.array([[10, 12], [40, 43], [RADIUS - 3e4, RADIUS]]), RADIUS + 4e5
    x, w = legendre.leggauss(12)
    sides = np.vstack([np.radians(box[:2]), box[2]])
    lon, lat, r = np.meshgrid(*((b + a + (b - a) * x) / 2 for a, b in sides), indexing="ij")
    weights = np.einsum("i,j,k", w, w, w) * np.diff(sides).prod() / 8
    cosine = np.sin(lat) * np.sin(0.7) + np.cos(lat) * np.cos(0.7) * np.cos(lon - 0.2)
    distance = np.sqrt(r**2 + radius**2 - 2 * r * radius * cosine)
    V = G * np.sum(weights * (CRUST - 0.01 * (r - RADIUS)) * r**2 * np.cos(lat) / distance)
    station = (*np.degrees([0.2, 0.7]), radius)
    value = hp.tesseroid_gravity(station, box.ravel(), [CRUST, -0.01], "potential", origin=RADIUS)
    assert_allclose(value, V, rtol=1e-6)


def test_equivalent_sources():
    """The gradient of the sum vanishes at the fitted strengths."""
    rng = np.random.default_rng(0)
    stations, data = rng.uniform(0, [1e3, 1e3, 50], (60, 3)), rng.normal(size=60)
    weights, damping = rng.uniform(0.5, 2, 60), 0.3
    fit = hp.EquivalentSources(damping, depth=200).fit(tuple(stations.T), data, weights)
    a = 1 / np.linalg.norm(stations[:, None] - np.transpose(fit.points_), axis=2)
    pull = a.T @ (weights * (data - a @ fit.coefs_))
    assert_allclose(pull, damping * a.var(axis=0) * fit.coefs_, rtol=1e-6)
