from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import settings

from wpdenoise.cli.main import run

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@dataclass
class Result:
    status: int
    out: str
    err: str

    def failed_with(self, status, *words):
        """Whether the run ended with one line of error that has all these words."""
        return (
            self.status == status
            and self.err.count("\n") == 1
            and all(w in self.err for w in words)
        )


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command line in an empty folder. Strings are split on spaces; paths are not."""
    monkeypatch.chdir(tmp_path)

    def invoke(*parts):
        words = [
            word
            for part in parts
            for word in (part.split() if isinstance(part, str) else [str(part)])
        ]
        return Result(run(words), *capsys.readouterr())

    return invoke


@pytest.fixture
def exact_functions(monkeypatch):
    """Give NumPy's networks the functions that torch has. Another test bounds the rough ones."""
    for name, exact in (("rough_log", np.log), ("rough_exp", np.exp)):
        for module in ("network", "network_prior", "guided", "fusing"):
            target = f"wpdenoise.priors.{module}.{name}"
            monkeypatch.setattr(target, lambda x, f=exact: f(x, out=x), raising=False)
