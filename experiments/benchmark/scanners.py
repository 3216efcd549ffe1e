"""A real MRI volume under Rician noise, from file to file, beside the tools of that field."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from experiments.benchmark.data import stack
from experiments.benchmark.resources import COMMAND, measured
from experiments.tables import Table

_SIGMAS = (10, 25)
# Each is told the true σ if it takes one, and that the noise is Rician.
_DIPY = """
import sys, nibabel
from dipy.denoise.nlmeans import nlmeans
image = nibabel.load(sys.argv[1])
result = nlmeans(image.get_fdata(), float(sys.argv[3]), rician=True)
nibabel.save(nibabel.Nifti1Image(result, image.affine), sys.argv[2])
"""
_ANTS = """
import sys, ants
result = ants.denoise_image(ants.image_read(sys.argv[1]), noise_model="Rician")
ants.image_write(result, sys.argv[2])
"""


def mri(data: Path, out: Path) -> Iterator[tuple[str, Table]]:
    """ANTs pins old libraries, so it runs only if ANTS_PYTHON names an interpreter that has it."""
    import nibabel

    clean, rng = stack(data, "mri_z").T, np.random.default_rng(0)
    with TemporaryDirectory() as folder:
        files = Path(folder, "in.nii.gz"), Path(folder, "out.nii.gz")
        ours: tuple[str | Path, ...] = (*COMMAND, "denoise", *files, "-q")
        rows: dict[str, list[object]] = {}
        for sigma in _SIGMAS:
            noisy = np.hypot(rng.normal(clean, sigma), rng.normal(0, sigma, clean.shape))
            nibabel.save(nibabel.Nifti1Image(noisy.astype("f4"), np.eye(4)), files[0])
            runs: dict[str, tuple[str | Path, ...]] = {
                "no flags": ours,
                "`--along z`": (*ours, "--along", "z"),
                "`--along z --noise rician`": (*ours, "--along", "z", "--noise", "rician"),
                "DIPY's non-local means": (sys.executable, "-c", _DIPY, *files, str(sigma)),
            }
            if python := os.environ.get("ANTS_PYTHON"):
                runs["ANTs' DenoiseImage"] = (python, "-c", _ANTS, *files)
            for name, run in runs.items():
                seconds = measured(*run)[0]
                error = np.mean((nibabel.load(files[1]).get_fdata() - clean) ** 2)
                rows.setdefault(name, [name]).extend([10 * np.log10(255**2 / error), seconds])
    header = [text for sigma in _SIGMAS for text in (f"σ = {sigma}, dB", "seconds")]
    yield "MRI", [["method", *header], *rows.values()]
