"""Posteriors, comparisons and reports for wavelet mixtures of scalar-on-function regressions."""

import lazy_loader as _lazy_loader

from penalized._version import __version__ as __version__

# `__init__.pyi` lists the public names. Each loads on first use, so that a command starts at once.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
