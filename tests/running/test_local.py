"""The pool of local threads."""

from emtool.running import local


def test_the_pool_looks_at_a_bounded_number_of_tasks_in_each_turn(monkeypatch):
    sizes = []

    def counted(futures, *arguments, wait=local.wait):
        sizes.append(len(futures))
        return wait(futures, *arguments)

    monkeypatch.setattr(local, "wait", counted)
    done = local.LocalPool(2).map(lambda task, *_: -task, range(3000), None, "", False)
    assert sorted(done) == [(task, -task) for task in range(3000)] and max(sizes) < 50
