"""Coefficient images in two and three dimensions, with a mask."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

from penalized import WaveletMixtureRegression, bootstrap


def simulate_images(shape, n=400):
    """Smooth random images; in each component, the response depends on another blob."""
    rng = np.random.default_rng(0)
    points = np.stack(np.meshgrid(*[(np.arange(s) + 0.5) / s for s in shape], indexing="ij"), -1)
    mask = np.linalg.norm(points - 0.5, axis=-1) < 0.55
    blobs = [np.exp(-np.sum((points - centre) ** 2, axis=-1) / 0.04) for centre in (0.35, 0.65)]
    truth = np.stack([blobs[0], -blobs[1]]) * mask
    X = gaussian_filter(rng.normal(size=(n, *shape)), 1.5, axes=range(1, len(shape) + 1))
    labels = (rng.random(n) < 0.4).astype(int)
    signal = (X * truth[labels]).reshape(n, -1).mean(axis=1)  # The integral over the unit cube.
    return X, signal + rng.normal(0, 0.2 * signal.std(), n), mask, truth, labels


if __name__ == "__main__":
    figure, axes = plt.subplots(2, 2, figsize=(8, 6.5), layout="constrained")
    for row, shape in zip(axes, [(30, 24), (12, 14, 10)], strict=True):
        X, y, mask, truth, labels = simulate_images(shape)
        em = WaveletMixtureRegression(2, n_shifts=4, n_jobs=-1).fit(X, y, mask=mask)
        error = np.linalg.norm(em.coef_functions_ - truth) / np.linalg.norm(truth)
        print(f"{shape}: {np.mean(em.labels_ == labels):.0%} of labels right, error {error:.2f}")
        bootstrap(em, X, y, n_resamples=200).plot(row, kind="simultaneous")
    figure.savefig("images.png")
    print("images.png shows the estimates, outlined where the simultaneous band excludes zero.")
