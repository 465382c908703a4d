"""Every module here adds its list CASES, and perhaps its dictionary NO_REFERENCE."""

import importlib
import pkgutil

_MODULES = [importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)]
CASES = [case for module in _MODULES for case in getattr(module, "CASES", [])]
PACKAGES = sorted({case.package for case in CASES})
NO_REFERENCE = {k: v for module in _MODULES for k, v in getattr(module, "NO_REFERENCE", {}).items()}
