"""A uniform vertical line of mass in closed form. On the sphere it thickens with the radius."""

from ....fields import FIRST_AXIS, SECOND_AXIS
from ....numerics import geometry as place
from ....numerics.arrays import Array
from ....numerics.elementary import log1p
from ....numerics.jit import bare
from ....numerics.lanes import WIDTH, load, splat, sqrt, store, where


@bare
def add_lines(
    work: Array,
    count: int,
    rows: tuple[int, int, int, int, int],
    weight: float,
    curvature: float,
    components: Array,
) -> None:
    """
    Add the lines that `locate` has placed; ``rows`` of ``work`` hold the rest.

    Those are the stations' heights, the bottoms, the tops, the masses per metre at sea level, and
    the first of the sums. Along a line, u is measured from the point D nearest to the station, ℓ
    is the distance, and the mass grows as w0 + w1·u + w2·u². A, B and C are the integrals of uⁿ
    over ℓ, ℓ³ and ℓ⁵.
    """
    stride, tensor, logarithm = work.shape[1], False, curvature > 0
    for f in range(components.size):
        tensor, logarithm = tensor or components[f] > 3, logarithm or components[f] == 0
    for n in range(0, count, WIDTH):
        x, y = load(work, place.EAST * stride + n), load(work, place.NORTH * stride + n)
        sag, height = load(work, place.SAG * stride + n), load(work, rows[0] * stride + n)
        mass = weight * load(work, place.AREA * stride + n) * load(work, rows[3] * stride + n)
        spread = 1.0 + curvature * height
        up = curvature * x, curvature * y, 1.0 - curvature * sag
        level = spread * sag  # u at the station's height
        near = spread * x - level * up[0], spread * y - level * up[1], -level - level * up[2]
        d2 = near[0] * near[0] + near[1] * near[1] + near[2] * near[2] + 1e-200
        u1 = load(work, rows[1] * stride + n) - height + level
        u2 = load(work, rows[2] * stride + n) - height + level
        l1, l2 = sqrt(d2 + u1 * u1), sqrt(d2 + u2 * u2)
        root = spread - curvature * level
        w0, w1, w2 = root * root, 2.0 * curvature * root, curvature * curvature
        # Differences are written so that they do not cancel, also on the line's prolongation.
        squares, one_side = (u2 - u1) * (u2 + u1), u1 * u2 > 0.0
        divisor = where(one_side, u2 * l1 + u1 * l2, d2)
        inverse = 1.0 / (l1 * l2 * (l1 + l2) * divisor)
        q12 = inverse * (l1 + l2) * divisor
        a1 = squares * inverse * l1 * l2 * divisor
        b0, b1 = where(one_side, squares, u2 * l1 - u1 * l2) * inverse * (l1 + l2), a1 * q12
        a0 = splat(0.0)
        if logarithm:
            above, below = l2 + abs(u2), l1 + abs(u1)
            slack = where(u2 > 0.0, d2 / above, above) + where(u1 < 0.0, d2 / below, below)
            a0 = log1p(2.0 * (u2 - u1) / slack)
        b2 = a0 - d2 * b0
        across, along = w0 * b0 + w1 * b1 + w2 * b2, w0 * b1 + w1 * b2 + w2 * (a1 - d2 * b1)
        even = odd = splat(0.0)
        if tensor:
            q1, q2 = q12 * l2, q12 * l1
            d2_c0 = (2.0 * b0 + u2 * q2 * q2 * q2 - u1 * q1 * q1 * q1) * (1 / 3)
            c1, c2 = b1 * (q1 * q1 + q12 + q2 * q2) * (1 / 3), b0 - d2_c0
            even = w0 * d2_c0 / d2 + w1 * c1 + w2 * c2
            odd = w0 * c1 + w1 * c2 + w2 * (b1 - d2 * c1)
        for f in range(components.size):
            i, j = FIRST_AXIS[components[f]], SECOND_AXIS[components[f]]
            if i < 0:
                value = w0 * a0 + w1 * a1 + 0.5 * w2 * (u2 * l2 - u1 * l1 - d2 * a0)
            elif j < 0:
                value = near[i] * across + up[i] * along
            else:
                value = near[i] * near[j] * even + (near[i] * up[j] + up[i] * near[j]) * odd
                value = 3.0 * (value + up[i] * up[j] * (across - d2 * even))
                value = value - across if i == j else value
            total = (rows[4] + f) * stride + n
            store(work, total, load(work, total) + mass * value)
