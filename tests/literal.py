"""Slow, literal versions of every formula, on dense N x N matrices. The tests' reference."""

import itertools
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import integrate, linalg, optimize, stats

EXPONENTS = {"CR0": 0, "CR1": 0, "CR1S": 0, "CR2": -0.5, "CR3": -1, "CR3U": -1, "CR3L": -1}


def power(matrix, exponent, tolerance=1e-10):
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    kept = values > tolerance * max(values.max(), 1e-3)
    return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T


def dummies(labels):
    codes = pd.factorize(np.asarray(labels))[0]
    return np.eye(codes.max() + 1)[codes]


def effect_columns(frame, effects):
    columns = [np.zeros((len(frame), 0))]
    for effect in effects:
        factor, slope = effect if isinstance(effect, tuple) else (effect, None)
        columns.append(dummies(frame[factor]))
        if slope:
            columns.append(columns[-1] * (frame[slope] - frame[slope].mean()).to_numpy()[:, None])
    stacked = np.hstack(columns)
    return linalg.orth(stacked, 1e-10) if stacked.size else stacked


def reml(X, y, ones):
    """The best tau2 / sigma2, by the textbook restricted likelihood. ``ones`` is (N, G)."""
    n, k = X.shape

    def criterion(ratio):
        covariance = np.eye(n) + ratio * ones @ ones.T
        inverse = np.linalg.inv(covariance)
        information = X.T @ inverse @ X
        e = y - X @ np.linalg.solve(information, X.T @ inverse @ y)
        determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
        return (n - k) * np.log(e @ inverse @ e) + determinants

    grid = np.geomspace(1e-4, 1e4, 17)
    best = int(np.argmin([criterion(ratio) for ratio in grid]))
    bounds = np.log(grid[max(best - 1, 0)]), np.log(grid[min(best + 1, 16)])
    found = optimize.minimize_scalar(
        lambda x: criterion(np.exp(x)), bounds=bounds, options={"xatol": 1e-9}
    )
    return np.exp(found.x) if found.fun < criterion(0.0) - 1e-6 else 0.0


class Literal:
    """A regression on ``X``, whose first ``p`` columns are the reported terms."""

    def __init__(self, X, y, groups, p, W, phi0, exchangeable=False, gls=False, ratio=None):
        self.X, self.y, self.groups, self.p, self.phi0 = X, y, np.asarray(groups), p, phi0
        self.n, self.k = X.shape
        self.members = dummies(groups)
        self.blocks = [np.flatnonzero(column) for column in self.members.T]
        self.G = len(self.blocks)
        self.same = self.members @ self.members.T
        self.exchangeable, self.gls = exchangeable, gls
        if ratio is not None:
            self.ratio = ratio
        self.phi = phi0 + self.ratio * self.same if exchangeable else phi0
        self.W = np.linalg.inv(self.phi) if gls else W
        self.bread = np.linalg.inv(X.T @ self.W @ X)
        self.to_beta = self.bread @ X.T @ self.W
        self.beta = self.to_beta @ y
        self.M = np.eye(self.n) - X @ self.to_beta
        self.e = self.M @ y
        self.stata_k = self.k

    @classmethod
    def of(cls, model, frame, regressors, groups="g", weights=None):
        """The literal twin of an estimator's settings."""
        effects = model.fixed_effects or []
        X = frame[regressors].to_numpy(float)
        if model.fit_intercept and not effects:
            X = np.column_stack([np.ones(len(X)), X])
        w = np.ones(len(X)) if weights is None else (frame[weights] / frame[weights].mean()).values
        gls = hasattr(model, "covariance")
        errors = model.covariance if gls else model.working_model
        phi0 = np.diag(1 / w) if gls or errors == "inverse_weights" else np.eye(len(X))
        if callable(errors):
            given = np.zeros_like(phi0)
            for rows in frame.groupby(groups).indices.values():
                given[np.ix_(rows, rows)] = errors(frame.iloc[rows])
            phi0 = np.sqrt(phi0) @ given @ np.sqrt(phi0)
        full = np.hstack([X, effect_columns(frame, effects)])
        y = frame["y"].to_numpy(float)
        twin = cls(
            full, y, frame[groups], X.shape[1], np.diag(w), phi0, errors == "exchangeable", gls
        )
        if effects:
            crossing = [
                effect
                for effect in effects
                if frame.groupby(effect[0] if isinstance(effect, tuple) else effect)[groups]
                .nunique()
                .max()
                > 1
            ]
            # As in fixest, a nested effect's slopes count, one for each level.
            sloped = [e[0] for e in effects if isinstance(e, tuple) and e not in crossing]
            slopes = sum(frame[factor].nunique() for factor in sloped)
            twin.stata_k = twin.p + max(effect_columns(frame, crossing).shape[1], 1) + slopes
        return twin

    @cached_property
    def whitener(self):
        return power(self.phi0, -0.5, 1e-14)

    @cached_property
    def ratio(self):
        return reml(self.whitener @ self.X, self.whitener @ self.y, self.whitener @ self.members)

    @cached_property
    def swept(self):
        """The regression that CR2A takes for the whole."""
        D = self.X[:, self.p :]
        if not D.size:
            return self
        M = np.eye(self.n) - D @ np.linalg.solve(D.T @ self.W @ D, D.T @ self.W)
        ratio = self.ratio if self.gls and self.exchangeable else None
        arguments = (self.groups, self.p, self.W, self.phi0, self.exchangeable, self.gls, ratio)
        return Literal(M @ self.X[:, : self.p], M @ self.y, *arguments)

    def regrouped(self, groups):
        twin = Literal(self.X, self.y, groups, self.p, self.W, self.phi0)
        twin.stata_k = self.stata_k
        return twin

    @property
    def lambda_(self):
        shares = np.diag(self.W) @ self.members / np.trace(self.W)
        return 1 + np.sum(shares**2 / (1 - shares))

    def scale(self, method):
        G = self.G
        stata = G / (G - 1) * (self.n - 1) / (self.n - self.stata_k)
        scales = {"CR1": G / (G - 1), "CR1S": stata, "CR3": (G - 1) / G, "CR3L": 1 / self.lambda_}
        return scales.get(method, 1.0)

    @cached_property
    def _adjustments(self):
        return {}

    def adjustment(self, exponent):
        """The block-diagonal matrix that multiplies the residuals."""
        if exponent not in self._adjustments:
            A = np.zeros((self.n, self.n))
            for rows in self.blocks:
                block = np.ix_(rows, rows)
                if exponent == -0.5:
                    D = np.linalg.cholesky(self.phi[block]).T
                    B = D @ self.M[rows] @ self.phi @ self.M[rows].T @ D.T
                    A[block] = D.T @ power(B, -0.5, 1e-11) @ D
                elif exponent:
                    root = power(self.W[block], 0.5, 1e-14)
                    inverse = np.linalg.inv(root)
                    A[block] = inverse @ power(root @ self.M[block] @ inverse, exponent) @ root
                else:
                    A[block] = np.eye(len(rows))
            self._adjustments[exponent] = A
        return self._adjustments[exponent]

    def term_map(self, exponent, contrast):
        """(G, N): from y, or from the errors, to each cluster's term."""
        row = contrast @ self.to_beta[: self.p] @ self.adjustment(exponent)
        return (self.members.T * row) @ self.M

    def vcov(self, method, y=None, scale=None):
        y = self.y if y is None else y
        if method == "CR2A":
            return self.swept.vcov("CR2", self.M @ y)
        e = self.M @ y
        if method == "iid":
            return e @ self.W @ e / (self.n - self.k) * self.bread[: self.p, : self.p]
        terms = self.to_beta[: self.p] * (self.adjustment(EXPONENTS[method]) @ e) @ self.members
        return (scale or self.scale(method)) * terms @ terms.T

    def errors(self, dof):
        if dof in ("IK", "Imhof") and not self.gls:
            return self.phi0 + self.ratio * self.same
        if dof != "IK-moments":
            return self.phi
        e, ones = self.whitener @ self.e, self.whitener @ self.members
        sizes = (ones**2).sum(axis=0)
        system = [[self.n, sizes.sum()], [sizes.sum(), sizes @ sizes]]
        sigma2, tau2 = np.linalg.solve(system, [e @ e, np.sum((e @ ones) ** 2)])
        return max(sigma2, 0) * self.phi0 + tau2 * self.same

    def t_test(self, method, dof, contrast):
        """The standard error, degrees of freedom and p-value of a contrast."""
        if method == "CR2A" and dof != "residual":
            return self.swept.t_test("CR2", dof, contrast)
        variance, estimate = contrast @ self.vcov(method) @ contrast, contrast @ self.beta[: self.p]
        fixed = {"normal": np.inf, "residual": self.n - self.k, "clusters": self.G - 1}
        nu = fixed.get(dof, dof)
        if isinstance(nu, str):
            exponent = -0.5 if dof in ("BM", "IK", "IK-moments") else EXPONENTS[method]
            maps = np.vstack(
                [
                    contrast @ self.to_beta[: self.p],
                    np.sqrt(self.scale(method)) * self.term_map(exponent, contrast),
                ]
            )
            S = maps @ self.errors(dof) @ maps.T
            C, t = S[1:, 1:], estimate / np.sqrt(variance)
            if dof in ("Imhof", "saddlepoint"):
                pvalue = imhof(S, t) if dof == "Imhof" else saddlepoint(C, t)
                return np.sqrt(variance), np.nan, pvalue
            nu = np.trace(C) ** 2 / np.sum(C**2)
            if dof == "Young":
                variance /= np.trace(C) / S[0, 0]
        t = abs(estimate) / np.sqrt(variance)
        return np.sqrt(variance), nu, 2 * (stats.norm.sf(t) if np.isinf(nu) else stats.t.sf(t, nu))

    def aht(self, constraints):
        """The statistic and denominator degrees of freedom of the AHT test."""
        q = len(constraints)

        def covariances(rows):
            maps = [self.term_map(-0.5, row) for row in rows]
            return np.array([[a @ self.phi @ b.T for b in maps] for a in maps])

        mean = np.einsum("stgg->st", covariances(constraints))
        C = covariances(power(mean / mean.max(), -0.5) / np.sqrt(mean.max()) @ constraints)
        eta = q * (q + 1) / (np.einsum("stgh,sthg->", C, C) + np.einsum("ssgh,tthg->", C, C))
        return (eta - q + 1) / (eta * q) * self.wald("CR2", constraints), eta - q + 1

    def wald(self, method, constraints):
        gap = constraints @ self.beta[: self.p]
        return gap @ np.linalg.solve(constraints @ self.vcov(method) @ constraints.T, gap)

    def bootstrap(self, constraints, values, draws, vcov, residuals=0, full=False, null=True):
        """Each draw's statistic and estimate, by refitting. ``draws`` is (B, G) by sorted label."""
        R = np.hstack([constraints, np.zeros((len(constraints), self.k - self.p))])
        bread, beta = self.bread, self.beta
        if null:
            gain = bread @ R.T @ np.linalg.inv(R @ bread @ R.T)
            beta = beta - gain @ (R @ beta - values)
            bread = bread if full else bread - gain @ R @ bread
        e = self.y - self.X @ beta
        for rows in self.blocks if residuals else []:
            root = power(self.W[np.ix_(rows, rows)], 0.5, 1e-14)
            hat = root @ self.X[rows] @ bread @ self.X[rows].T @ root
            e[rows] = np.linalg.solve(
                root, power(np.eye(len(rows)) - hat, residuals) @ root @ e[rows]
            )
        codes = pd.factorize(self.groups, sort=True)[0]
        statistics, estimates = [], []
        for weights in draws:
            y = self.X @ beta + weights[codes] * e
            gap, V = R @ (self.to_beta @ y - beta), constraints @ vcov(y) @ constraints.T
            estimates.append(gap[0])
            if np.linalg.eigvalsh(V)[0] <= 0:
                statistics.append(np.nan)
            else:
                single = len(gap) == 1
                statistics.append(
                    gap[0] / np.sqrt(V[0, 0]) if single else gap @ np.linalg.solve(V, gap)
                )
        return np.array(statistics), np.array(estimates)


class Multiway:
    """Inclusion-exclusion over literal one-way estimators."""

    def __init__(self, twin, frame, columns):
        self.parts = [
            ((-1) ** (size + 1), twin.regrouped(frame.groupby(list(subset)).ngroup()))
            for size in range(1, len(columns) + 1)
            for subset in itertools.combinations(columns, size)
        ]

    def vcov(self, method, y=None, shared_scale=False):
        smallest = min((part for _, part in self.parts), key=lambda part: part.G)
        scale = smallest.scale(method) if shared_scale else None
        return sum(sign * part.vcov(method, y, scale) for sign, part in self.parts)


def imhof(S, t):
    root = power(S / S.max(), 0.5, 1e-15)
    values = np.linalg.eigvalsh(root @ np.diag([1] + [-(t**2)] * (len(S) - 1)) @ root)
    ratios = np.maximum(-values[:-1], 0) / values[-1]

    def integrand(x):
        return np.exp(-np.log1p(ratios / np.sin(x) ** 2).sum() / 2)

    return 2 / np.pi * integrate.quad(integrand, 0, np.pi / 2, epsabs=0, epsrel=1e-10, limit=200)[0]


def saddlepoint(C, t):
    g = np.append(1, -(t**2) * np.maximum(np.linalg.eigvalsh(C), 0) / np.trace(C))
    s = optimize.brentq(
        lambda s: np.sum(g / (1 - 2 * g * s)), 0.5 / g.min() * (1 - 1e-12), 0.5 - 1e-12, xtol=1e-15
    )
    r = np.sign(s) * np.sqrt(np.log(1 - 2 * g * s).sum())
    q = s * np.sqrt(2 * np.sum(g**2 / (1 - 2 * g * s) ** 2))
    return stats.norm.sf(r) - stats.norm.pdf(r) * (1 / r - 1 / q)
