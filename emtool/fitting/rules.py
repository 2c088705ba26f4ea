"""Every threshold by which `fit` chooses K or doubts its choice, with its reason.

They were tuned on other tables than those that score `fit` in docs/benchmarks.md.
"""

# The default criterion.

MOST_EVIDENCE = 3000
"""A larger table is judged as if it had this many rows. No real cluster is exactly Gaussian, so
with more evidence every departure from the model would buy a component. With half of it, a grid of
30 clusters is taken for 6 stripes."""
MOST_EVIDENCE_FOR_SPREADS = 1500
"""The same for the components' own covariances, through which they fit those departures."""
PLACE_PRICE = 1.0
"""Each mean and weight costs this beyond BIC's ln n, or chance makes clusters in small tables."""
OWN_SPREAD_PRICE = 2.0
"""Times BIC's price. A covariance of a component's own can feed on ties and on flat directions."""
SHRUNK_SPREAD_PRICE = 0.35
"""Times BIC's price. At the whole of it, real groups of different shapes are missed."""
JOINED_PRICE = 0.1
"""The nats a row that a component must gain if no valley parts it from the others. It is asked
times 1 − 2/K: a few overlapping classes are common, and K = 1 would tell nothing of them."""
ROWS_TO_SHOW_A_VALLEY = 500
"""At this size half of that is asked. A small table is often too thin to show a real valley."""

# Whether two components are separate.

VALLEY = 0.85
"""Between them the rows must thin out to this share of the lower peak, by one standard error. Two
equal Gaussians do so from about 3 standard deviations apart."""
CERTAIN = 50.0
"""Log-odds beyond this count alike, so that a tight cluster stands out from a broad one."""

# Which K are tried.

MOST_COMPONENTS = 100
"""The sample has some 30 rows for each of so many."""
LEAST_ROWS = 3
LEAST_ROWS_WHEN_SCOUTING = 6
"""For each component, on average. With fewer, k-means only pairs the rows off."""
RUNG = 0.25
"""K grows by this share, so that the whole search costs a few times that of its last K."""
REACH = 3
"""K goes this far past the best, as one or two more components may be spent on outliers."""

# The rows that are searched.

SAMPLE_ROWS = 3000
ROWS_A_PARAMETER = 20
SAMPLE_CELLS = 2_000_000
"""Enough to place a cluster of 1 %, and each mean, within a bound on memory."""
SAMPLED_FOR = 9
"""The number of components by which the sample is sized, if none is given."""
STAND_IN_FROM = 40
"""From this many columns on, the default criterion chooses K among principal components. On the
columns themselves, covariances cost so much that clusters merge."""
LEAN_FROM = 128
"""From this many on it leaves full covariances out there, as the columns could not afford them."""
FAR_ROWS = 300
"""So many of the worst explained rows join the sample, lest it miss a rare cluster."""
TAIL_SCALE = 2.5
TAIL_SLACK = 50
"""They are only a tail if they fall this many nats apart at most, with this much for chance."""
RARE_WEIGHT = 0.5
"""A component is made of far rows if its rows weigh less than this in the sample."""

# What users are told.

RESAMPLES = 5
"""Together they cost about as much as one more K."""
STABLE = 0.8
"""The least adjusted Rand index of groupings that are much the same; about 1 row in 15 differs."""
SMALL_ROWS = (3, 10)
SMALL_SHARE = (0.001, 0.05)
"""A component is small under 5 % of the rows or 10 rows, whichever is less, and always under 3
rows or 0.1 %."""
LOG_GAIN = 0.05
"""--log is suggested if it would gain this many nats a row, or half a component's price."""
