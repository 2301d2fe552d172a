"""A whole brain: the lesion maps of `lesions.npz` in --data, beside nilearn's Decoder.

Every fit has default settings, and the mask of the voxels that five or more patients have lesioned.
Each case runs in a process of its own, whose peak memory includes the imports and the data. Seeds
below 100 were used in building it. nilearn must be installed.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
from scipy import ndimage
from sklearn.metrics import adjusted_rand_score, r2_score

from penalized._study import publish, run_study, study_folder, study_parser, with_error

N_SPLITS = 4


def lesions(data):
    """The maps, their mask, the published response, its parcel, and the affine."""
    with np.load(Path(data) / "lesions.npz") as stored:
        images, y, truth, affine = (stored[k] for k in ("images", "y", "truth", "affine"))
    return images, images.sum(axis=0, dtype=np.int16) >= 5, y, truth > 0, affine


def ball(images, mask, rng):
    """A ball with a radius of 8 to 16 mm, round a voxel that 15 or more patients have lesioned."""
    centre = rng.choice(np.argwhere(images.sum(axis=0, dtype=np.int16) >= 15))
    squares = sum(
        (axis - k) ** 2 for axis, k in zip(np.indices(mask.shape, sparse=True), centre, strict=True)
    )
    return mask & (squares <= rng.uniform(4, 8) ** 2)


def load_of(images, place):
    load = images[:, place].mean(axis=1)
    return (load - load.mean()) / load.std()


def fit_once(data, method, response, split):
    """Fit three quarters of the patients, and score the rest. Response 0 is the published one."""
    images, mask, y, _, affine = lesions(data)
    if response:
        rng = np.random.default_rng(response)
        y = load_of(images, ball(images, mask, rng)) + rng.normal(0, 0.6, len(y))
    test = np.arange(len(y)) % N_SPLITS == split
    if method == "wbfmr":
        from penalized import FlexibleMixtureRegression

        model = FlexibleMixtureRegression()
        parts, options = (images[~test], images[test]), {"mask": mask}
    else:
        from nilearn.decoding import DecoderRegressor

        model = DecoderRegressor(mask=nibabel.Nifti1Image(mask.astype(np.uint8), affine))
        volumes = (np.moveaxis(images[rows], 0, -1).astype(np.uint8) for rows in (~test, test))
        parts, options = [nibabel.Nifti1Image(one, affine) for one in volumes], {}
    start = time.process_time()
    model.fit(parts[0], y[~test], **options)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"CPU seconds": seconds, "GB": peak, "R²": r2_score(y[test], model.predict(parts[1]))}


def decoder(data):
    def run(method, response, split):
        call = f"fit_once({str(data)!r}, {method!r}, {response}, {split})"
        code = (
            f"import json, runpy; print(json.dumps(eval({call!r}, runpy.run_path({__file__!r}))))"
        )
        printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", code])
        return [json.loads(printed.splitlines()[-1])]

    return run


def whole_command(data):
    """`wbfmr compare` on NIfTI files of all the patients, and how its regions meet the parcel."""
    images, mask, y, truth, affine = lesions(data)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        volumes = {f"{k}.nii.gz": image for k, image in enumerate(images)}
        pd.DataFrame({"path": list(volumes), "y": y}).to_csv(folder / "table.csv", index=False)
        for file, image in (volumes | {"mask.nii.gz": mask}).items():
            nibabel.save(nibabel.Nifti1Image(image.astype(np.uint8), affine), folder / file)
        words = "compare table.csv --response y --images path --mask mask.nii.gz --out out"
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "wbfmr_bayes", *words.split()], cwd=folder, check=True
        )
        seconds = time.perf_counter() - start
        summary = json.loads((folder / "out" / "summary.json").read_text())
        found = nibabel.load(folder / "out" / "best_group0_regions.nii.gz").get_fdata() != 0
    row = {
        "seconds": round(seconds),
        "GB": round(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6, 2),
        "converged": summary["best"]["posterior"]["converged"],
        "regions": len(summary["regions"]),
        "share of the parcel found": round(found[truth & mask].mean(), 2),
        "share of the regions in the parcel": round(truth[found].mean(), 2),
        "the parcel’s share of the mask": round(truth[mask].mean(), 3),
    }
    return pd.DataFrame([row])


def regions(data):
    def run(seed):
        """The best posterior's regions, where the load in a ball raises the response."""
        from wbfmr_bayes import compare

        images, mask, y, *_ = lesions(data)
        rng = np.random.default_rng(seed)
        place = ball(images, mask, rng)
        y = load_of(images, place) + rng.normal(0, 0.6, len(y))
        alone = {"prior": "sparse_laplace", "n_resamples": 0, "n_refits": 0, "n_jobs": 1}
        posterior = compare(images, y, mask=mask, **alone).best_posterior
        signs = posterior.draws_.region_map()[0]
        patches = [ndimage.label(signs == sign) for sign in (1, -1)]
        n_true = len(set(patches[0][0][place]) - {0})
        return [
            {
                "converged": not posterior.diagnostics_.problems,
                "share of the ball found": np.mean(signs[place] > 0),
                "share of the regions in it": place[signs != 0].mean() if signs.any() else np.nan,
                "false regions": patches[0][1] + patches[1][1] - n_true,
            }
        ]

    return run


def two_groups(data):
    def run(seed):
        """400 patients, whose maps are real ones moved by up to 6 mm, in groups with two places."""
        from penalized import FlexibleMixtureRegression

        images, *_ = lesions(data)
        rng = np.random.default_rng(seed)
        moved = (np.roll(one, rng.integers(-3, 4, 3), (0, 1, 2)) for one in rng.choice(images, 400))
        images = np.array(list(moved))
        mask = images.sum(axis=0, dtype=np.int16) >= 15
        common = images[:131]
        while True:
            loads = np.array([load_of(images, ball(common, mask, rng)) for _ in range(2)])
            if abs(np.corrcoef(loads)[0, 1]) < 0.3:
                break
        group = rng.integers(2, size=400)
        noise = 0.35
        y = loads[group, np.arange(400)] + rng.normal(0, noise, 400)
        model = FlexibleMixtureRegression(n_refits=0).fit(images, y, mask=mask)
        return [
            {
                "two groups": model.n_groups_ == 2,
                "agreement": adjusted_rand_score(group, model.labels_),
                "by the true model": adjusted_rand_score(group, np.abs(y - loads).argmin(axis=0)),
            }
        ]

    return run


def main():
    parser = study_parser(__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument(
        "--only", choices=["decoder", "compare", "regions", "groups"], required=True
    )
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=4)
    options = parser.parse_args()
    folder = study_folder(options, f"brain-{options.only}")
    seeds = range(options.first_seed, options.first_seed + (1 if options.quick else options.seeds))
    if options.only == "compare":
        table = whole_command(options.data)
    elif options.only in ("regions", "groups"):
        study = regions if options.only == "regions" else two_groups
        cases = [{"seed": seed} for seed in seeds]
        table = run_study(study(options.data), cases, folder, options.jobs).round(2)
    else:
        cases = [
            {"method": method, "response": response, "split": split}
            for response in (0, *seeds)
            for split in range(1 if options.quick else N_SPLITS)
            for method in ("wbfmr", "Decoder")
        ]
        runs = run_study(decoder(options.data), cases, folder, options.jobs)
        runs["response"] = np.where(runs.response, "planted", "published")
        table = runs.drop(columns="split").groupby(["response", "method"]).agg(with_error)
        table = table.reset_index()
    publish(table, folder / "table.md")


if __name__ == "__main__":
    main()
