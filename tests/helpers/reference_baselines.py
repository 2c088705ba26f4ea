"""SQUAREM, DAAREM and Geom-SPIDER-EM in plain NumPy. Shares no code with emtool."""

import numpy as np


def likelihood(model, s):
    """The total log-likelihood, or None outside the domain of T."""
    try:
        return model.n * model.neg_w(s) if (s[: model.g] > 0).all() else None
    except (ValueError, np.linalg.LinAlgError):
        return None


def squarem(model, x, events, growth=50):
    cap = 1
    while True:
        yield x
        x1 = model.s_bar_T(x)
        x2 = model.s_bar_T(x1)
        r, v = x1 - x, (x2 - x1) - (x1 - x)
        alpha = -min(cap, max(1, np.sqrt(r @ r / (v @ v))))
        new = x - 2 * alpha * r + alpha**2 * v
        if alpha < -1.01 and likelihood(model, new) is not None:
            new = model.s_bar_T(new)
        value = likelihood(model, new)
        if value is None or value < likelihood(model, x) - 1:
            events.add("refused")
            cap = max(1, cap / growth) if -alpha == cap else cap
            new, alpha = x2, -1
        x, cap = new, growth * cap if -alpha == cap else cap


def daarem(model, x, events, m=4, kappa=3):
    xs, fs = [x, model.s_bar_T(x)], [model.s_bar_T(x) - x]
    yield x
    c, s, best = 1, 0, likelihood(model, xs[1])
    while True:
        x = xs[-1]
        yield x
        fs.append(model.s_bar_T(x) - x)
        X, F = (np.diff(history[-c - 1 :], axis=0).T for history in (xs, fs))

        def ridge(penalty, F=F, c=c):
            stacked = np.vstack([F, np.sqrt(penalty) * np.eye(c)])
            return np.linalg.lstsq(stacked, np.append(fs[-1], np.zeros(c)))[0]

        wanted, low, high = np.sum(ridge(0) ** 2) / (1 + 1.2 ** (kappa - s)), -80.0, 20.0
        for _ in range(60):
            middle = (low + high) / 2
            too_long = np.sum(ridge(np.exp(middle)) ** 2) > wanted
            low, high = (middle, high) if too_long else (low, middle)
        t = x + fs[-1] - (X + F) @ ridge(np.exp(low))
        value = likelihood(model, t)
        if value is not None and value >= likelihood(model, x) - 0.01:
            xs.append(t)
            s += 1
        else:
            events.add("refused")
            xs.append(x + fs[-1])
            c = 0 if value is None else c
        if c == m:
            s = max(s - m, -2 * kappa) if likelihood(model, xs[-1]) < best else s
            c, best = 0, likelihood(model, xs[-1])
        c += 1


def geom_spider_em(model, s, draw, gamma, xis, **_):
    before, estimate = s, model.s_bar_T(s)
    for xi in xis:
        yield s
        for _k in range(xi):
            batch = draw()
            estimate = estimate + model.s_bar_T(s, batch) - model.s_bar_T(before, batch)
            before, s = s, s + gamma() * (estimate - s)
            yield s
        before, estimate = s, model.s_bar_T(s)
        s = s + gamma() * (estimate - s)
