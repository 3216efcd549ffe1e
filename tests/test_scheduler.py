from threading import Barrier, get_ident

import pytest

from wpdenoise.common.scheduler import scheduling


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_nested_work_keeps_its_order_and_its_threads(threads):
    used = set()

    def work(path, scheduler):
        if len(path) < 3:
            parts = [(*path, index) for index in range(3)]
            return [leaf for leaves in scheduler.map(work, parts) for leaf in leaves]
        used.add(get_ident())
        return [path]

    with scheduling(threads) as scheduler:
        leaves = work((), scheduler)
    assert leaves == [(i, j, k) for i in range(3) for j in range(3) for k in range(3)]
    assert len(used) <= threads


def test_large_tasks_have_all_the_threads_and_small_ones_one_each():
    together = Barrier(2, timeout=30)

    def work(size, scheduler):
        if size == "small":
            together.wait()
        return scheduler.share

    with scheduling(2) as scheduler:
        tasks = ["large", "large", "small", "small"]
        assert list(scheduler.map(work, tasks, lambda size: size == "large")) == [2, 2, 1, 1]


def test_an_error_reaches_the_caller_and_stops_the_rest():
    begun = []

    def work(index, _):
        begun.append(index)
        return 1 / index

    with pytest.raises(ZeroDivisionError), scheduling(2) as scheduler:
        list(scheduler.map(work, range(1000)))
    assert len(begun) < 100
