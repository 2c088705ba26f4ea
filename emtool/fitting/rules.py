"""The thresholds by which `fit` samples rows, chooses K and doubts its choice, with their reasons.

K is the number of components. The settings of the search at a given K are not here: they stand
beside their code, in `search/` and `choosing/`. So do those of `convergence/` and `policy.py`.

The thresholds were tuned on other tables than those that score `fit` in docs/benchmarks.md.
"""

# The default criterion, "groups" (choosing/criterion.py).

MOST_EVIDENCE = 3000
"""A larger table is judged as if it had only this many rows.

No real cluster is exactly Gaussian, so with more rows every departure from the model would pay for
another component. With half as many, a grid of 30 clusters is taken for 6 stripes.
"""

MOST_EVIDENCE_FOR_SPREADS = 1500
"""The components' own covariances are priced as if the table had at most this many rows.

That is stricter than for other parameters, as it is through these covariances that a mixture fits
a cluster's departures from a Gaussian.
"""

PLACE_PRICE = 1.0
"""Each mean and weight costs this much on top of BIC's ln n.

Without the surcharge, chance makes clusters in small tables.
"""

OWN_SPREAD_PRICE = 2.0
"""Each parameter of a component's own covariance costs this multiple of BIC's price.

Such a covariance can gain likelihood merely from tied values, and from flat directions.
"""

SHRUNK_SPREAD_PRICE = 0.35
"""Each effective parameter of a shrunk covariance costs this multiple of BIC's price.

At BIC's whole price, real groups of different shapes are missed.
"""

JOINED_PRICE = 0.1
"""A component that is not separate from the others must gain this many nats for each row.

The demand is multiplied by 1 − 2/K, because a few overlapping classes are common, and K = 1 would
tell nothing about them.
"""

ROWS_TO_SHOW_A_VALLEY = 500
"""On a sample of n rows, `JOINED_PRICE` is multiplied by n / (n + this number).

A small table often has too few rows to show a real valley between two clusters.
"""

RARE_WEIGHT = 0.5
"""A component counts as rare, and is charged less, if its rows are light in the sample.

Their mean weight must be under this share of the highest such mean among the components. Rows are
that light if they joined the sample for lying far from a fit (see `FAR_ROWS`).
"""

# Whether two components are separate (choosing/separation.py).

VALLEY_HEIGHT = 0.85
"""Two components are separate if the rows between them thin out to this share of the lower peak.

The valley must be that low by one standard error. Two equal Gaussians pass from about 3 standard
deviations apart.
"""

MOST_LOG_ODDS = 50.0
"""A row's log-odds between two components are capped at this value.

The cap lets a tight cluster stand out from a broad one.
"""

# Which K are tried (choosing/ladder.py, selection.py and proposals.py).

MOST_COMPONENTS = 100
"""The highest K that is tried unless the user asks for more. Each then has some 30 sampled rows."""

LEAST_ROWS_A_COMPONENT = 3
"""Unless the user asks for it, no K is tried that leaves a component fewer rows on average."""

LEAST_ROWS_WHEN_SCOUTING = 6
"""The first, rough fits skip any K that leaves a component fewer sampled rows on average.

With fewer, k-means only pairs the rows off.
"""

RUNG_GROWTH = 0.25
"""K grows by this share at a step, so that the whole search costs a few times its last K."""

REACH_PAST_BEST = 3
"""K is tried at least this far past the best, as one or two components may be spent on outliers."""

# The sample on which `fit` searches (sample.py).

SAMPLE_ROWS = 3000
"""The sample aims at this many rows or more, which is enough to place a cluster of 1 %."""

ROWS_A_PARAMETER = 20
"""The sample aims at this many rows for each coordinate of each mean, so as to place them all.

A wide table counts only as many coordinates as the search has principal components.
"""

SAMPLE_CELLS = 2_000_000
"""To bound memory, the sample is cut to this many cells, and to as many responsibilities."""

NOMINAL_COMPONENTS = 9
"""If the user gives no K, this one sizes the sample, the check of memory and the progress bar."""

# Wide tables (choosing/proposals.py).

STAND_IN_FROM = 40
"""With this many continuous columns or more, "groups" chooses K on their principal components.

On the columns themselves, covariances cost so much that clusters merge.
"""

LEAN_FROM = 128
"""With this many continuous columns or more, "groups" skips full covariances while choosing K.

They are cheap on the principal components, but would cost too much on the real columns.
"""

# Rows that lie far from a fit to the sample (choosing/candidates.py).

FAR_ROWS = 300
"""This many of the rows that a fit explains worst may join the sample.

The sample could otherwise miss a rare cluster. The rows stay out if they are only the tail of the
clusters that were found.
"""

TAIL_SCALE = 2.5
"""The worst rows are more than a tail if they trail by over this many nats on average.

A row trails by the gap between its log-density and that of the likeliest of the worst rows.
"""

TAIL_SLACK = 50
"""The worst rows may trail by this many nats more in all than a tail would, to allow for chance."""

# What users are told (reporting/).

RESAMPLES = 5
"""Stability is measured by this many refits. Together they cost about as much as one more K."""

LEAST_AGREEMENT = 0.8
"""Two groupings are much the same from this adjusted Rand index on. About 1 row in 15 differs."""

SMALL_SHARE = 0.05
"""A component is called small if it has under this share of the rows, and under `SMALL_ROWS`."""

SMALL_ROWS = 10
"""A component is called small if it has under this many rows, and under `SMALL_SHARE` of all."""

TINY_SHARE = 0.001
"""A component with under this share of the rows is called small, however many rows that is."""

TINY_ROWS = 3
"""A component with under this many rows is called small, whatever its share."""

LOG_GAIN = 0.05
"""--log is suggested if it would gain this many nats for each row: half of `JOINED_PRICE`."""
