"""All that `wbfmr_bayes` takes from this package. Not for users: it changes between releases.

| From | What |
|---|---|
| `_fitting`, `_design`, `_model` | The fitted mixture, its parts, the checked sample, and fitting |
| `_estimators` | The estimators' base, and the ways between an estimator and its value |
| `_inference`, `_flexible`, `_evidence` | Draws, bands, predictions, flexible fits, the verdict |
| The rest | Errors, checks, wording, compilation, memory and parallel work |

Names load on first use, so that `--help` and the readers load neither Numba nor scikit-learn.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("penalized", __file__)
