"""Optional dependencies, imported when a feature first needs them."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import ``module``, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This feature needs the optional package {module!r}, which cannot be imported "
            f'({error}). Install it with: pip install "harmonica-polyprism[{extra}]"',
            name=module,
        ) from error
