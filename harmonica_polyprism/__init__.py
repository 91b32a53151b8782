"""Gravity and magnetic fields of bodies whose density varies, and of whole DEMs."""

import typing as _typing

from . import startup as _startup  # noqa: F401 (must come before the slow imports)
from .corrections.anomaly import reduce_gravity
from .corrections.bullard import bullard_b
from .corrections.reductions import isostatic_effect, terrain_correction, topographic_effect
from .corrections.residual import residual_terrain_effect
from .density.laws import DensityLaw, LawFit
from .density.smooth_laws import (
    CompactionLaw,
    ExponentialLaw,
    HyperbolicLaw,
    ParabolicLaw,
    PolynomialLaw,
)
from .density.tabulated_laws import LayeredLaw, PiecewiseLinearLaw
from .forward import accessor as _accessor  # noqa: F401 (registers layer.polyprism)
from .forward.borehole import apparent_density
from .forward.layered_gravity import layered_gravity
from .forward.polygon_prism import polygon_prism_gravity, polygon_prism_magnetic
from .forward.polyhedron import polyhedron_gravity, polyhedron_magnetic
from .forward.prism_gravity import prism_gravity_polynomial
from .forward.prism_magnetic import prism_magnetic_polynomial
from .forward.profile import profile_gravity, profile_magnetic
from .forward.terrain_gravity import terrain_cpfft
from .forward.terrain_magnetic import terrain_magnetic_cpfft
from .forward.terrain_plan import TerrainPlan, terrain_plan
from .forward.tesseroid_gravity import tesseroid_gravity
from .inversion.interface import InterfaceInversion, invert_interface
from .inversion.prism_operators import prism_gravity_operator, prism_magnetic_operator
from .inversion.terrain_operator import terrain_operator
from .io.dem import load_dem
from .io.samples import fetch_sample
from .io.srtm import fetch_srtm

if _typing.TYPE_CHECKING:
    from .inversion.equivalent_sources.estimators import (
        EquivalentDipoles,
        EquivalentMasses,
        EquivalentSources,
    )
else:
    # The gridders need Verde and scikit-learn, which take a second to import.
    def __getattr__(name):
        if name not in ("EquivalentDipoles", "EquivalentMasses", "EquivalentSources"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from .inversion.equivalent_sources import estimators

        return getattr(estimators, name)

    def __dir__():
        return sorted({*globals(), *__all__})


__all__ = [
    "CompactionLaw",
    "DensityLaw",
    "EquivalentDipoles",
    "EquivalentMasses",
    "EquivalentSources",
    "ExponentialLaw",
    "HyperbolicLaw",
    "InterfaceInversion",
    "LawFit",
    "LayeredLaw",
    "ParabolicLaw",
    "PiecewiseLinearLaw",
    "PolynomialLaw",
    "TerrainPlan",
    "apparent_density",
    "bullard_b",
    "fetch_sample",
    "fetch_srtm",
    "invert_interface",
    "isostatic_effect",
    "layered_gravity",
    "load_dem",
    "polygon_prism_gravity",
    "polygon_prism_magnetic",
    "polyhedron_gravity",
    "polyhedron_magnetic",
    "prism_gravity_operator",
    "prism_gravity_polynomial",
    "prism_magnetic_operator",
    "prism_magnetic_polynomial",
    "profile_gravity",
    "profile_magnetic",
    "reduce_gravity",
    "residual_terrain_effect",
    "terrain_correction",
    "terrain_cpfft",
    "terrain_magnetic_cpfft",
    "terrain_operator",
    "terrain_plan",
    "tesseroid_gravity",
    "topographic_effect",
]
