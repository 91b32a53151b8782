"""The one table of field names, derivative orders, units and signs."""

from collections.abc import Iterable
from dataclasses import dataclass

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
            raise ValueError(f"Field {name!r} not recognized. {advice}")
    return names
