import shutil

import pytest

from tests.images import ROOT


@pytest.fixture(scope="session")
def pictures_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pictures")
    for name in ("free", "materials"):
        shutil.copytree(ROOT / "sample_images/clean", folder / name)
    return folder


@pytest.fixture(scope="session")
def photos(pictures_folder):
    from training.simulator.pictures import load_photographs

    return load_photographs(pictures_folder, validation=True)


@pytest.fixture(scope="session")
def pool(pictures_folder, tmp_path_factory):
    """Return small shards of the first passes' feeds, judged by the bundled estimators."""
    from training.feeds.pool import Pool, Task
    from wpdenoise.nn.weights import FOLDER

    feeds = frozenset((feed, n) for feed in ("patches", "real", "white") for n in (1, 3))
    folder = tmp_path_factory.mktemp("pool")
    pool = Pool(folder, pictures_folder, FOLDER, feeds, 0, 0.02, 1, shard_share=0.25)
    for channels in (1, 3):
        pool.write_shard(Task("judged", channels, False), 1)
        Pool(**vars(pool) | {"shard_share": 0.03}).write_shard(Task("white", channels, False), 1)
    return pool
