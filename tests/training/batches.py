from functools import partial

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from training.feeds.ring import Ring, batch_of


def ring_of(pool, feed, channels):
    ring = Ring(partial(pool.shards, feed, channels, False), 0.02, torch.device("cpu"))
    ring.refresh()
    return ring


def whole_batch(record):
    return batch_of([{name: torch.tensor(np.float32([each])) for name, each in record.items()}])
