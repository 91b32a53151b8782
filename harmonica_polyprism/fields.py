"""The one table of field names, derivative orders, units and signs."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

GRAVITATIONAL_CONSTANT = 6.6743e-11

# Kernels return the derivatives of ∫ρ/r dV with respect to the station's east, north and *up*
# coordinates, without G, and number them in this order.
V, E, N, U, EE, NN, UU, EN, EU, NU = range(10)
ORDERS = (0, 1, 1, 1, 2, 2, 2, 2, 2, 2)


@dataclass(frozen=True)
class Field:
    """A gravity field as users name it, and the kernel component that gives it."""

    name: str
    component: int
    sign: int
    long_name: str

    @property
    def order(self) -> int:
        """How many times the potential is differentiated."""
        return ORDERS[self.component]

    @property
    def units(self) -> str:
        """Harmonica's unit for the field."""
        return ("J/kg", "mGal", "Eotvos")[self.order]

    @property
    def factor(self) -> float:
        """What turns the kernel's component into the field, in its unit and with its sign."""
        return self.sign * GRAVITATIONAL_CONSTANT * (1.0, 1e5, 1e9)[self.order]


GRAVITY_FIELDS = {
    field.name: field
    for field in (
        Field("potential", V, 1, "gravitational potential"),
        Field("g_e", E, 1, "eastward gravity"),
        Field("g_n", N, 1, "northward gravity"),
        Field("g_z", U, -1, "downward gravity"),
        Field("g_ee", EE, 1, "east-east gravity gradient"),
        Field("g_nn", NN, 1, "north-north gravity gradient"),
        Field("g_zz", UU, 1, "down-down gravity gradient"),
        Field("g_en", EN, 1, "east-north gravity gradient"),
        Field("g_ez", EU, -1, "east-down gravity gradient"),
        Field("g_nz", NU, -1, "north-down gravity gradient"),
    )
}


def field_names(field: str | Iterable[str], valid: Iterable[str]) -> tuple[str, ...]:
    """Check a ``field`` argument, one name or several, and return the names in order."""
    valid = tuple(valid)
    names = tuple(field) if isinstance(field, Iterable) and not isinstance(field, str) else (field,)
    advice = f"Use one of {', '.join(valid)}, or a list of them."
    if not names:
        raise ValueError(f"No field was asked for. {advice}")
    for name in names:
        if not isinstance(name, str) or name not in valid:
            raise ValueError(f"Invalid field {name!r}: not recognized. {advice}")
    return names


# Poisson's relation: B[i] = μ0/4π · Σ TENSOR[i][j] of the "density" M[j], plus μ0·M[i] inside.
MAGNETIC_FIELDS = ("b", "b_e", "b_n", "b_u")
TENSOR = ((EE, EN, EU), (EN, NN, NU), (EU, NU, UU))
MAGNETIC_FACTOR = 1.25663706212e-6 / (4 * math.pi) * 1e9  # μ0/4π, to nT
AXIS_NAMES = ("east", "north", "up")


def magnetic_components(names: Iterable[str]) -> list[str]:
    """The names with ``b`` spelt out, each once."""
    spelt = (MAGNETIC_FIELDS[1:] if name == "b" else (name,) for name in names)
    return list(dict.fromkeys(name for group in spelt for name in group))


def magnetic_results(
    field: str | Iterable[str], names: Iterable[str], values: Mapping[str, Any]
) -> Any:
    """Arrange components as they were asked for; ``b`` is itself a tuple of three."""
    vector = MAGNETIC_FIELDS[1:]
    results = tuple(tuple(values[c] for c in vector) if n == "b" else values[n] for n in names)
    return results[0] if isinstance(field, str) else results
