"""Sentences that say how a fit's model departs from normal errors on independent rows."""

import numpy as np

from penalized._data import Scale
from penalized._paper.fitting.fitted import FittedMixture
from penalized._wording import listed, quoted

# With more degrees of freedom than this, t errors cannot be told from normal ones.
_NEARLY_NORMAL = 30


def modelled(scale: Scale, response: str, of_binary: str = "the log odds") -> str:
    """Return a phrase for the quantity that the regression models, such as 'the log of fat'."""
    if scale.labels:
        label = scale.labels[1]
        event = quoted(label) if isinstance(label, str) else f"{label:g}"
        return f"{of_binary} that {response} is {event}"
    if scale.power in (0, 0.5):
        return f"the {'square root' if scale.power else 'log'} of {response}"
    if scale.power == 1:
        return response
    return f"{'minus ' if scale.power < 0 else ''}{response} to the power {scale.power:g}"


def describe_model(mixture: FittedMixture, response: str) -> list[str]:
    """Return sentences on the fit's transform, limits, t errors and repeated rows, if it has any.

    `response` is the name by which they call the response.
    """
    scale = mixture.layout.scale
    said = []
    if scale.labels:
        said.append(f"The functions act on {modelled(scale, response)}.")
    elif scale.power != 1:
        said.append(
            f"The functions and sigmas are on the scale of {modelled(scale, response)}; "
            "predictions and criteria are in its own units."
        )
    if mixture.design.model.n_tuned:
        said.append(f"The criterion chose {'that power' if scale.power != 1 else 'no transform'}.")
    ends = zip(("floor", "ceiling"), scale.limits, strict=True)
    if limits := [f"the {name} of {end:g}" for name, end in ends if np.isfinite(end)]:
        said.append(
            f"Responses at {listed(limits)} are censored: the functions describe the response as "
            "it would be without a limit."
        )
        if scale.power <= 0 and scale.limits[0] == 0:
            said.append(f"A 0 stands for anything below {scale.zero:.4g}.")
    if mixture.design.model.is_student:
        df = mixture.scalars["df"][0]
        ending = ", which is close to normal" if df > _NEARLY_NORMAL else "; sigma is their scale"
        said.append(f"Errors are Student’s t, with {df:.3g} degrees of freedom{ending}.")
    if mixture.design.model.repeated:
        said.append(
            f"The {len(mixture.members):,} rows are from {len(mixture.labels):,} subjects, each "
            "with one component and a random intercept."
        )
    return said
