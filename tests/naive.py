"""The estimator written the slow, obvious way, to check the fast one against."""

import numpy as np
from scipy import integrate, optimize, stats

KERNELS = {
    "gaussian": stats.norm.pdf,
    "epanechnikov": lambda z: 3 / 4 * np.maximum(1 - z**2, 0),
    "biweight": lambda z: 15 / 16 * np.maximum(1 - z**2, 0) ** 2,
    "triweight": lambda z: 35 / 32 * np.maximum(1 - z**2, 0) ** 3,
}


def hat_integrals(left, right, nodes):
    """a[i, k]: the integral of hat k over row i, or its height at an exact value."""
    rows = []
    for low, high in zip(left, right, strict=True):
        cuts = np.unique(np.clip([*nodes, low, high], max(low, nodes[0]), min(high, nodes[-1])))
        hats = np.array([np.interp(cuts, nodes, unit) for unit in np.eye(len(nodes))])
        rows.append(hats[:, 0] if low == high else np.trapezoid(hats, cuts))
    return np.array(rows)


def local_likelihood(x, nodes, mass, h, degree, kernel="gaussian", support=(-np.inf, np.inf)):
    """exp(a_0) at x, by maximising the local likelihood of these masses."""
    z, reach = (nodes - x) / h, 12 if kernel == "gaussian" else 1
    moments = np.vander(z, degree + 1, increasing=True).T @ (KERNELS[kernel](z) * mass / h)
    u = np.linspace(max((support[0] - x) / h, -reach), min((support[1] - x) / h, reach), 4001)
    powers = np.vander(u, degree + 1, increasing=True)

    def mismatch(a):
        tilted = KERNELS[kernel](u) * np.exp(powers @ a)
        return integrate.simpson(powers.T * tilted, x=u) - moments

    start = np.r_[np.log(moments[0]), np.zeros(degree)]
    return np.exp(optimize.root(mismatch, start, tol=1e-13).x[0])


def local_constant_fit(left, right, weights, h, nodes, windows=None, steps=3000):
    """Degree 0 with a Gaussian kernel and no bounds, by plain iteration on dense matrices."""
    a, whole = hat_integrals(left, right, nodes), hat_integrals(nodes[:1], nodes[-1:], nodes)[0]
    b = None if windows is None else hat_integrals(*windows, nodes)
    smooth, f = stats.norm.pdf(nodes[:, None], nodes[None, :], h), np.ones(len(nodes))
    for _ in range(steps):
        growth, least = (weights / (a @ f)) @ a, 1e-3 * weights.sum() * whole
        if b is not None:
            growth = whole * (growth + least) / ((weights / (b @ f)) @ b + least)
        f = smooth @ (f * growth)
        f /= whole @ f
    return f


def distance_from_rows(cdf, data):
    """How far a cdf strays from the limits that the rows force, halfway between their endpoints."""
    left, shares = np.fmax(data.left, -np.inf), data.weights / data.weights.sum()
    ends = np.unique(np.append(left, data.right)[np.tile(shares > 0, 2)])
    ends = ends[np.isfinite(ends)]
    x = (ends[:-1] + ends[1:]) / 2
    least, most = (data.right <= x[:, None]) @ shares, (left <= x[:, None]) @ shares
    return np.max(np.maximum(least - cdf(x), cdf(x) - most), initial=0)


def modes(fit):
    """How many peaks rise above a hundredth of the highest."""
    heights = np.pad(fit.density, 1)
    middle = heights[1:-1]
    return np.sum((middle > heights[:-2]) & (middle >= heights[2:]) & (middle > middle.max() / 100))
