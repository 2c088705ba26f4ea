"""What `fit` prints: the components' profiles, and the table of candidates."""

from pathlib import Path

from numpy.testing import assert_allclose

from emtool.fitting.choosing.proposals import Proposals


def test_profiles_are_in_the_files_units_largest_first(cli, shops):
    lines = cli("fit shops.csv --exclude note --standardize").out.splitlines()
    rows, spend = (next(x for x in lines if x.startswith(word)) for word in ("rows", "<i>"))
    assert rows.split() == ["rows", "150", "50"]
    spends = shops.iloc[:, 2]
    expected = spends.groupby(spends > 2000).agg(["mean", "std"]).to_numpy().ravel()
    assert_allclose([float(x) for x in spend.split()[1:] if x != "±"], expected, atol=2)
    assert any("sure" in line for line in lines)


def test_ctrl_c_in_a_range_prints_the_table_so_far(cli, points, monkeypatch):
    solutions = Proposals.best

    def interrupted(self, g):
        if g == 3:
            raise KeyboardInterrupt
        return solutions(self, g)

    monkeypatch.setattr(Proposals, "best", interrupted)
    outcome = cli("fit points.npy --components 1..5", status=130)
    assert len(outcome.out.splitlines()) == 3 and "no model was written" in outcome.err
    assert not Path("model.json").exists()
