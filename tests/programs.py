"""The programs that users open our files with."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

IMAGEJ = Path("/usr/share/java/ij.jar")
BIO_FORMATS = Path(os.environ.get("BIO_FORMATS_JAR", "bioformats_package.jar")).absolute()


def needs(program, *paths):
    is_there = shutil.which(program) and all(path.exists() for path in paths)
    return pytest.mark.skipif(not is_there, reason=f"needs {program}")


def output_of(*command):
    return subprocess.run(command, check=True, capture_output=True).stdout
