"""The paper's test for a normal outcome of known variance, by plain double sums.

It costs O(n^2), shares no code with the package, and takes one covariate and one
instrument. The tests use it as a reference, and the benchmark as a baseline.
"""

from types import SimpleNamespace

import numpy as np
from scipy import optimize, stats


def literal_test(y, u, z, response_bandwidth, density_bandwidth):
    n, seen = len(y), np.flatnonzero(~np.isnan(y))
    x = np.column_stack([np.ones(n), u, z])

    def kernel(i, bandwidth):
        return np.exp(-0.5 * ((u - u[i]) / (bandwidth * u.std())) ** 2)

    pi = np.array(
        [
            np.average(~np.isnan(y), weights=kernel(i, response_bandwidth))
            for i in range(n)
        ]
    )

    # Theorem 2.
    weighted = x[seen] / pi[seen, None]
    bread = weighted.T @ x[seen] / n
    mar = np.linalg.solve(bread, weighted.T @ y[seen] / n)
    psi = np.zeros((n, 3))
    psi[seen] = weighted * (y[seen] - x[seen] @ mar)[:, None] @ np.linalg.inv(bread)

    def mixture(beta, i, outcomes):
        """Return the log denominator and m(y, u_i), with a sum over every row's z."""
        rows = np.column_stack([np.ones(n), np.full(n, u[i]), z])
        residuals = outcomes[:, None] - rows @ beta
        terms = np.exp(-0.5 * residuals**2) * kernel(i, density_bandwidth)
        total = terms.sum(axis=1)
        return np.log(total), (terms * residuals) @ rows / total[:, None]

    def pseudo(beta):
        """Return the log pseudo-likelihood and each row's score h."""
        value, h = 0.0, np.zeros((n, 3))
        for i in seen:
            log_total, m = mixture(beta, i, y[i : i + 1])
            residual = y[i] - x[i] @ beta
            value += -0.5 * residual**2 - log_total[0]
            h[i] = residual * x[i] - m[0]
        return value, h

    def objective(beta):
        value, h = pseudo(beta)
        return -value, -h.sum(axis=0)

    # Theorem 3 and Lemma 1.
    mnar = optimize.minimize(objective, mar, jac=True, options={"gtol": 1e-3}).x
    hessian = optimize.approx_fprime(mnar, lambda b: objective(b)[1] / n, 1e-6)
    nodes, mass = np.polynomial.hermite_e.hermegauss(12)
    delta = np.array(
        [
            pi[i] * mass @ mixture(mnar, i, x[i] @ mnar + nodes)[1] / mass.sum()
            for i in range(n)
        ]
    )
    phi = (pseudo(mnar)[1] + delta) @ np.linalg.inv(hessian)
    W = (phi - psi).T @ (phi - psi) / n
    statistic = n * (mnar - mar) @ np.linalg.solve(W, mnar - mar)
    return SimpleNamespace(
        mar=mar,
        mnar=mnar,
        mar_se=np.sqrt((psi**2).sum(axis=0)) / n,
        mnar_se=np.sqrt((phi**2).sum(axis=0)) / n,
        W=W,
        statistic=statistic,
        pvalue=stats.chi2.sf(statistic, 3),
    )
