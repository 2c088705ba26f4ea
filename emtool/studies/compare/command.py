"""From the options of `compare` to its outcome: one ranking, or one at each size."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from emtool.catalogue.algorithms import BUILT_IN
from emtool.errors import InputError
from emtool.options.tables import Layers, Options
from emtool.options.values import at_size
from emtool.running.choice import choose_algorithms
from emtool.running.local import LocalPool
from emtool.running.pools import open_pool
from emtool.store.documents import Documents
from emtool.studies.compare.campaign import Campaign
from emtool.studies.compare.case import Case
from emtool.studies.compare.config import Config, load_config
from emtool.studies.compare.entrants import LARGEST_GRID, Entrant, enter
from emtool.studies.compare.ranking import Comparison
from emtool.studies.compare.scaling import Scaling
from emtool.studies.compare.suite import choose_cases
from emtool.studies.compare.trial import LIKELIHOOD, MEAN_FIELD, Rules
from emtool.studies.resumable import Resumable
from emtool.studies.runs import DEFAULT_OUT
from emtool.support.files import require_writable


def compare_command(given: Options, scratch: str | None = None) -> Comparison | Scaling:
    """`scratch` takes the place of the default folder, for a caller that wants only the ranking.

    If it is used, the runs that only the report needs are left out.
    """
    config = load_config(given)
    asked, defaults, settings, suite = config
    options = defaults | asked
    algos = choose_algorithms(asked.get("algo", ["all"]), Layers({}), BUILT_IN)
    helped = not options.get("as_published")
    is_reported = "out" in options or scratch is None
    with open_pool(options) as pool:
        jobs = pool.cores if isinstance(pool, LocalPool) else 1
        ladders = choose_cases(asked, defaults, suite, jobs)
        cases = [case for ladder in ladders for case in ladder]
        has_sizes = len(cases) > len(ladders)
        rules = {case.key: _rules_for(case, config) for case in cases}
        if not has_sizes and len({each.score for each in rules.values()}) > 1:
            raise InputError("problems with different scores share no ranking; give --score")
        for smallest, *_ in ladders:
            if rules[smallest.key].score == MEAN_FIELD:
                smallest.require_exact_map()
        entering = partial(enter, algos, asked.get("grid", {}), cases[0], settings)
        entrants = entering(helped)
        for case in cases:  # so that a bad formula stops nothing midway
            for entrant in entrants:
                entrant.grid(settings, case.n).spread(LARGEST_GRID)
        folder = Path(options.get("out", scratch or DEFAULT_OUT)) / "compare"
        require_writable(folder.parent)
        work = Resumable(pool, Documents(folder / "work", options.get("force", False)))
        campaign = Campaign(ladders, settings, options, rules, work)
        groups = [[case] for case in cases] if has_sizes else [cases]
        comparisons = _compared(campaign, entrants, groups, folder, is_reported and not has_sizes)
        # It nearly doubles the wait, which is long only on the whole suite.
        names_problems = bool(asked.keys() & {"problem", "problems", "dataset"})
        if is_reported and helped and asked.get("also_as_published", names_problems):
            comparisons = _with_as_published(comparisons, campaign, entering, groups)
    if has_sizes:
        return Scaling(comparisons, work.reused)
    return replace(comparisons[0], reused=work.reused)


def _rules_for(case: Case, config: Config) -> Rules:
    """What the user asks for overrides a problem's own score and ε, and those the defaults."""
    options = config.defaults | config.asked
    own_score = case.score or MEAN_FIELD
    score = config.asked.get("score", own_score)
    usual = config.defaults["likelihood_epsilon" if score == LIKELIHOOD else "epsilon"]
    own = case.epsilon if score == own_score else None
    epsilon = config.asked.get("epsilon") or own or usual
    return Rules(
        score, at_size(epsilon, case.n), options["passes"], not options.get("as_published")
    )


def _compared(
    campaign: Campaign,
    entrants: Sequence[Entrant],
    groups: list[list[Case]],
    folder: Path,
    vary_step_size: bool,
) -> list[Comparison]:
    """One for each group of cases that share a ranking."""
    entries = campaign.entries(entrants, vary_step_size)
    references = campaign.references()
    return [
        Comparison(
            folder,
            entries=[entry for case in cases for entry in entries[case.key]],
            shapes={case.name: case.caption for case in cases},
            sizes={case.name: case.n for case in cases},
            rules=campaign.rules[cases[0].key],
            epsilons={case.name: campaign.rules[case.key].epsilon for case in cases},
            starts=campaign.options["starts"],
            references={x.name: references[x.key] for x in cases if x.key in references},
            with_one_start=[case.name for case in cases if case.has_one_start],
            reduced=campaign.options.get("quick", False),
        )
        for cases in groups
    ]


def _with_as_published(
    comparisons: list[Comparison],
    campaign: Campaign,
    entering: Callable[[bool], list[Entrant]],
    groups: list[list[Case]],
) -> list[Comparison]:
    """A method that mostly fails with help is not run again without, as that takes the longest."""
    arriving = {algo for each in comparisons for algo in each.arriving}
    if len(arriving) < 2:
        return comparisons
    entrants = [entrant for entrant in entering(False) if entrant.algo.title in arriving]
    folder = comparisons[0].folder
    unhelped = _compared(campaign.without_help(), entrants, groups, folder, vary_step_size=False)
    return [
        replace(helped, as_published=as_published)
        for helped, as_published in zip(comparisons, unhelped, strict=True)
    ]
