"""The process and the estimator written the slow, obvious way, sharing no code with the package."""

import numpy as np
import pandas as pd


def truth(modeln, waves=8, cohorts=3):
    b = {"sigalpha": 0.1, "rho": 0.6, "sigv1": 0.15, "sige": 0.08}
    b |= {f"l{t}": 1 + 0.15 * np.sin(t) for t in range(2, waves + 1)}
    b |= {f"p{t}": 1 + 0.04 * (t - 1) for t in range(2, waves + 1)}
    b |= {f"q{c}": 1 - 0.1 * (c - 1) for c in range(2, cohorts + 1)}
    b |= {f"s{c}": 1 + 0.1 * (c - 1) for c in range(2, cohorts + 1)}
    if modeln in (3, 4, 7, 8):
        b |= {"sigbeta": 0.0005, "covalphabeta": -0.003}
    if modeln >= 5:
        b["sigw"] = 0.006
    if modeln % 2 == 0:
        b["theta"] = -0.3
    return b


def panel(b, people, seed, years=range(1, 9), shares=(0.15, 0.3, 0.55), leaving=0.05, working=1.0):
    """A wide panel, year by year from the process. Experience rises with chance `working`."""
    random = np.random.default_rng(seed)

    def normal(variance):
        return random.normal(size=people) * np.sqrt(variance)

    cohort = random.choice(len(shares), people, p=shares) + 1
    q, s = (np.array([b.get(f"{k}{c}", 1.0) for c in range(len(shares) + 1)])[cohort] for k in "qs")
    covariance = b.get("covalphabeta", 0)
    alpha, beta = random.multivariate_normal(
        [0, 0], [[b["sigalpha"], covariance], [covariance, b.get("sigbeta", 0)]], people
    ).T
    x = 8.0 * (len(shares) - cohort) + random.integers(0, 6, people)
    u, e = normal(b.get("sigw", 0) * x), normal(b["sige"])
    v = e + normal(b["sigv1"] - b["sige"])
    stays = np.ones(people, dtype=bool)
    years = list(years)
    columns = {"cohort": cohort}
    for year in range(years[0], years[-1] + 1):
        if year in years:
            t = years.index(year) + 1
            y = q * b.get(f"p{t}", 1) * (alpha + beta * x + u) + s * b.get(f"l{t}", 1) * v
            seen = stays & (random.random(people) >= leaving)
            columns[f"y{year}"], columns[f"x{year}"] = np.where(seen, y + 0.1 * t, np.nan), x
            stays = stays & (random.random(people) >= leaving)
        worked = random.random(people) < working
        x, u = x + worked, u + normal(b.get("sigw", 0)) * worked
        shock = normal(b["sige"])
        v, e = b["rho"] * v + b.get("theta", 0) * e + shock, shock
    return pd.DataFrame(columns)


class Moments:
    """Each moment from its own people, and the whole person-by-moment matrix."""

    def __init__(self, frame, years, weight=None):
        self.years = years = list(years)
        self.w = np.ones(len(frame)) if weight is None else frame[weight].to_numpy()
        cohorts = sorted(set(frame["cohort"]))
        pairs = [(t, u) for t in range(len(years)) for u in range(t, len(years))]
        self.cells = sorted(
            (years[u] - years[t], c, t, u) for c in range(len(cohorts)) for t, u in pairs
        )
        rows, products, behind = [], [], []
        for _, c, t, u in self.cells:
            member = (frame["cohort"] == cohorts[c]).to_numpy()
            early, late = (np.where(member, frame[f"y{years[k]}"], np.nan) for k in (t, u))
            both = ~np.isnan(early + late)
            n, w, x = both.sum(), self.w[both], frame[f"x{years[t]}"].to_numpy()[both]
            value = np.cov(early[both], late[both], aweights=w, ddof=0)[0, 1] * n / (n - 1)
            rows.append((value, n, w.sum(), np.average(x, weights=w), np.average(x**2, weights=w)))
            products.append(np.where(both, self._centred(early) * self._centred(late), 0))
            behind.append(both)
        self.m, self.n, self.total, self.x, self.x2 = np.transpose(rows)
        self.products, self.behind = np.transpose(products), np.transpose(behind)

    def _centred(self, y):
        return y - np.average(y[~np.isnan(y)], weights=self.w[~np.isnan(y)])

    def parts(self, b):
        """(M, 2): the permanent and the transitory term."""
        rho, theta, sige = b["rho"], b.get("theta", 0), b["sige"]
        rows = []
        for (z, c, t, u), x, x2 in zip(self.cells, self.x, self.x2, strict=True):
            v = b["sigv1"]
            for _ in range(self.years[t] - self.years[0]):
                v = rho**2 * v + sige * (1 + theta**2 + 2 * rho * theta)
            a = v if z == 0 else rho ** (z - 1) * (rho * v + theta * sige)
            big_b = b["sigalpha"] + b.get("sigbeta", 0) * (x2 + z * x) + b.get("sigw", 0) * x
            big_b += b.get("covalphabeta", 0) * (2 * x + z)
            p, ell = (b.get(f"{k}{t + 1}", 1) * b.get(f"{k}{u + 1}", 1) for k in "pl")
            q, s = (b.get(f"{k}{c + 1}", 1) for k in "qs")
            rows.append((q**2 * p * big_b, s**2 * ell * a))
        return np.array(rows)

    def f(self, b):
        return self.parts(b).sum(axis=1)

    def g(self, centre, cluster=None):
        """Each person's, or cluster's, part in the moments."""
        g = (self.products - self.behind * centre) * self.w[:, None] / self.total
        return g if cluster is None else pd.DataFrame(g).groupby(np.asarray(cluster)).sum().values

    def s(self, cluster=None):
        g = self.g(self.m, cluster)
        return g.T @ g

    def variance(self, b, weights, cluster=None):
        jacobian = derivatives(self.f, b)
        bread = np.linalg.inv(jacobian.T @ weights @ jacobian)
        influence = self.g(self.f(b), cluster) @ weights @ jacobian @ bread
        return influence.T @ influence

    def newey(self, b, weights):
        jacobian, residual = derivatives(self.f, b), self.m - self.f(b)
        fitted = jacobian @ np.linalg.solve(jacobian.T @ weights @ jacobian, jacobian.T @ weights)
        q = np.eye(len(self.m)) - fitted
        return residual @ np.linalg.pinv(q @ self.s() @ q.T, rcond=1e-10) @ residual


def derivatives(function, b):
    """By complex steps, which are exact to rounding."""
    return np.transpose([function(b | {name: b[name] + 1e-30j}).imag * 1e30 for name in b])
