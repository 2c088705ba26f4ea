"""The check of the docs' output forgives rounding and the clock, and nothing else."""

import pytest

from tests.helpers.documented_output import first_missing_line

RUN = """\
algo  finished  epochs  cond. exp.      ‖h‖²         −W  seconds
em         1/1      99   6,000,000  9.99e-06  -50.14777     0.48
Results are in results
"""
EM_ROW = RUN.splitlines()[1]
RANKING = """\
algo     passes [95 %]  seconds  reached
squarem    19 [11, 47]   0.0102    10/10

algo        passes  seconds  verdict
1. squarem
2. em         1.61     1.22  depends on the unit

By the clock, SQUAREM needs the least time.
"""


def changed(text, old, new):
    assert old in text
    return text.replace(old, new)


def test_a_diverged_run_does_not_pass_for_a_finished_one():
    diverged = "em         0/1       -           -         -          -        -"
    assert first_missing_line(RUN, changed(RUN, EM_ROW, diverged)) == EM_ROW


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("-50.14777", "-50.14779"),
        ("-50.14777", " 50.14777"),
        ("-50.14777", "      nan"),
        ("9.99e-06", "9.99e-05"),
        ("6,000,000", "6,000,001"),
        (" 99 ", " 98 "),
        ("1/1", "0/1"),
        ("0.48", "   -"),
    ],
)
def test_a_wrong_number_fails(old, new):
    assert first_missing_line(RUN, changed(RUN, old, new)) == EM_ROW


@pytest.mark.parametrize(
    ("old", "new"), [("-50.14777", "-50.14778"), ("9.99e-06", "1.00e-05"), (" 0.48", "31.07")]
)
def test_the_last_digit_and_the_seconds_may_differ(old, new):
    assert first_missing_line(RUN, changed(RUN, old, new)) is None


@pytest.mark.parametrize("printed", ["", "anything", "1 2.5 4", "1 2.5", "1 2.5 3 4"])
def test_a_row_of_numbers_matches_only_itself(printed):
    assert first_missing_line("1  2.5  3", printed) == "1  2.5  3"


@pytest.mark.parametrize(
    ("old", "new", "passes"),
    [
        ("0.0102", "   2.5", True),
        ("1.22  depends on the unit", "3.07  more throughout", True),
        ("SQUAREM needs the least", "EM needs the least", True),
        ("10/10", " 9/10", False),
        ("1.61", "1.71", False),
        ("[11, 47]", "[11, 48]", False),
    ],
)
def test_of_a_ranking_only_what_follows_the_clock_may_differ(old, new, passes):
    missing = first_missing_line(RANKING, changed(RANKING, old, new))
    assert (missing is None) == passes


def test_lines_may_be_left_out_or_cut_short():
    assert first_missing_line("…\nem  1/1  99  …\n…\n", RUN) is None
    assert first_missing_line("em  1/1  98  …", RUN) == "em  1/1  98  …"


def test_lines_keep_their_order_within_each_stream():
    assert first_missing_line("note\nfirst\nsecond", "first\nsecond", "note") is None
    assert first_missing_line("second\nfirst", "first\nsecond", "note") == "first"
