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
from emtool.studies.compare.suite import Ladder, choose_cases
from emtool.studies.compare.trial import LIKELIHOOD, MEAN_FIELD, Rules
from emtool.studies.resumable import Resumable
from emtool.studies.runs import DEFAULT_OUT
from emtool.support.files import require_writable


def compare_command(given: Options, scratch: str | None = None) -> Comparison | Scaling:
    """Do what `emtool compare` asks. The outcome is a `Scaling` if a problem has several sizes.

    `scratch` takes the place of the default folder, for a caller that wants only the ranking. If
    it is used, the runs that only the report needs are left out.
    """
    config = load_config(given)
    asked = config.asked
    settings = config.settings
    options = config.defaults | asked
    algos = choose_algorithms(asked.get("algo", ["all"]), Layers({}), BUILT_IN)
    helped = not options.get("as_published")
    is_reported = "out" in options or scratch is None

    with open_pool(options) as pool:
        jobs = pool.cores if isinstance(pool, LocalPool) else 1
        ladders = choose_cases(asked, config.defaults, config.suite, jobs)
        cases = [case for ladder in ladders for case in ladder]
        has_sizes = len(cases) > len(ladders)
        rules = {case.key: _rules_for(case, config) for case in cases}
        if not has_sizes and len({rules[case.key].score for case in cases}) > 1:
            raise InputError("problems with different scores share no ranking; give --score")
        _require_exact_maps(ladders, rules)

        make_entrants = partial(enter, algos, asked.get("grid", {}), cases[0], settings)
        entrants = make_entrants(helped)
        _require_valid_grids(entrants, cases, settings)

        folder = Path(options.get("out", scratch or DEFAULT_OUT)) / "compare"
        require_writable(folder.parent)
        work = Resumable(pool, Documents(folder / "work", options.get("force", False)))
        campaign = Campaign(ladders, settings, options, rules, work)
        groups = [[case] for case in cases] if has_sizes else [cases]
        vary_step_size = is_reported and not has_sizes
        comparisons = _compare(campaign, entrants, groups, folder, vary_step_size)
        if is_reported and helped and _wants_as_published_too(asked):
            comparisons = _with_as_published(comparisons, campaign, make_entrants, groups)

    if has_sizes:
        return Scaling(comparisons, work.reused)
    return replace(comparisons[0], reused=work.reused)


def _rules_for(case: Case, config: Config) -> Rules:
    """The rules of a case. Its score and ε are the user's, or else its own, or else the default."""
    options = config.defaults | config.asked
    case_score = case.score or MEAN_FIELD
    score = config.asked.get("score", case_score)
    default_epsilon = config.defaults["likelihood_epsilon" if score == LIKELIHOOD else "epsilon"]
    case_epsilon = case.epsilon if score == case_score else None
    epsilon = config.asked.get("epsilon") or case_epsilon or default_epsilon
    helped = not options.get("as_published")
    return Rules(score, at_size(epsilon, case.n), options["passes"], helped)


def _require_exact_maps(ladders: Sequence[Ladder], rules: dict[str, Rules]) -> None:
    """Check, at its smallest size, that each problem scored by ‖h‖² can measure it."""
    for ladder in ladders:
        smallest = ladder[0]
        if rules[smallest.key].score == MEAN_FIELD:
            smallest.require_exact_map()


def _require_valid_grids(entrants: list[Entrant], cases: list[Case], settings: Options) -> None:
    """Work out each grid's settings at each size, so that a bad formula stops nothing midway."""
    for case in cases:
        for entrant in entrants:
            entrant.grid(settings, case.n).spread(LARGEST_GRID)


def _wants_as_published_too(asked: Options) -> bool:
    """Whether to make a second comparison, without help.

    That nearly doubles the wait, which is long only on the whole suite. So it is the default only
    where the user names the problems.
    """
    names_problems = any(key in asked for key in ("problem", "problems", "dataset"))
    return asked.get("also_as_published", names_problems)


def _compare(
    campaign: Campaign,
    entrants: Sequence[Entrant],
    groups: list[list[Case]],
    folder: Path,
    vary_step_size: bool,
) -> list[Comparison]:
    """Tune and score the entrants. Each group of cases shares a ranking, and gives a comparison."""
    entries = campaign.entries(entrants, vary_step_size)
    references = campaign.references()
    comparisons = []
    for cases in groups:
        with_reference = [case for case in cases if case.key in references]
        comparison = Comparison(
            folder,
            entries=[entry for case in cases for entry in entries[case.key]],
            shapes={case.name: case.caption for case in cases},
            sizes={case.name: case.n for case in cases},
            rules=campaign.rules[cases[0].key],
            epsilons={case.name: campaign.rules[case.key].epsilon for case in cases},
            starts=campaign.options["starts"],
            references={case.name: references[case.key] for case in with_reference},
            with_one_start=[case.name for case in cases if case.has_one_start],
            reduced=campaign.options.get("quick", False),
        )
        comparisons.append(comparison)
    return comparisons


def _with_as_published(
    comparisons: list[Comparison],
    campaign: Campaign,
    make_entrants: Callable[[bool], list[Entrant]],
    groups: list[list[Case]],
) -> list[Comparison]:
    """Give each comparison its counterpart without help. `make_entrants` is told whether to help.

    A method that mostly fails with help is not run again without, as that takes the longest.
    """
    arriving = {algo for comparison in comparisons for algo in comparison.arriving}
    if len(arriving) < 2:
        return comparisons
    entrants = [entrant for entrant in make_entrants(False) if entrant.algo.title in arriving]
    folder = comparisons[0].folder
    unhelped = _compare(campaign.without_help(), entrants, groups, folder, vary_step_size=False)
    return [
        replace(helped, as_published=as_published)
        for helped, as_published in zip(comparisons, unhelped, strict=True)
    ]
