"""Dynamic-panel GMM written unit by unit from its textbook formulas, as a check on the library's."""

import numpy as np
import pandas as pd


def unit_blocks(frame, system, nearest, max_lag, collapse):
    """Each unit's (y, X, Z, map from noise to equations, periods of the differenced rows)."""
    slopes, last = [name for name in frame if name.startswith("x")], frame["time"].max()
    blocks = []
    for _, unit in frame.groupby("unit"):
        seen = unit.set_index("time").to_dict("index")
        ys, xs, zs, noise, periods = [], [], [], [], []

        def level(t, seen=seen):
            return np.array([seen[t]["y"], seen[t - 1]["y"], *(seen[t][x] for x in slopes), 1.0])

        for t in (t for t in seen if {t - 1, t - 2} <= seen.keys()):
            z = {("diff", x): seen[t][x] - seen[t - 1][x] for x in slopes if x not in nearest}
            for name, first in nearest.items():
                for lag in (lag for lag in range(first, (max_lag or last) + 1) if t - lag in seen):
                    z["diff", name, lag, collapse or t] = seen[t - lag][name]
            row = level(t) - level(t - 1)
            ys.append(row[0]), xs.append(row[1:] if system else row[1:-1]), zs.append(z), periods.append(t)
            noise.append(np.eye(last + 1)[t] - np.eye(last + 1)[t - 1])
        for t in (t for t in seen if system and t - 1 in seen):
            z = {("level", x): seen[t][x] - seen[t - 1][x] for x in slopes if x not in nearest}
            for name, first in nearest.items():
                if t - first in seen:
                    z["level", name, collapse or t] = seen[t - first + 1][name] - seen[t - first][name]
            ys.append(level(t)[0]), xs.append(level(t)[1:]), zs.append(z | {"constant": 1.0})
            noise.append(np.eye(last + 1)[t])
        if ys:
            blocks.append((np.array(ys), np.array(xs), zs, np.array(noise), periods))
    keys = list(dict.fromkeys(key for block in blocks for z in block[2] for key in z))
    return [
        (y, x, np.array([[z.get(key, 0) for key in keys] for z in zs]), m, t) for y, x, zs, m, t in blocks
    ]


def textbook_gmm(frame, *, system, steps, nearest, max_lag=None, collapse=False):
    """Coefficients, standard errors, tests and the number of instruments."""
    blocks = unit_blocks(frame, system, nearest, max_lag, collapse)
    zx, zy = sum(z.T @ x for _, x, z, *_ in blocks), sum(z.T @ y for y, _, z, *_ in blocks)

    def solve(weight):
        bread = np.linalg.inv(zx.T @ weight @ zx)
        return bread @ zx.T @ weight @ zy, bread, bread @ zx.T @ weight

    def spread(beta):
        moments = np.array([z.T @ (y - x @ beta) for y, x, z, *_ in blocks])
        return moments.T @ moments

    def criterion(beta, weight):
        return (zy - zx @ beta) @ weight @ (zy - zx @ beta)

    first_weight = np.linalg.inv(sum(z.T @ m @ m.T @ z for _, _, z, m, _ in blocks))
    first, _, influence = solve(first_weight)
    beta, covariance = first, influence @ spread(first) @ influence.T
    second_weight = np.linalg.inv(spread(first))
    second, bread, second_influence = solve(second_weight)
    if steps == 2:
        # Windmeijer's correction, with the second step differentiated numerically in the first.
        ends = [
            [solve(np.linalg.inv(spread(first + s * h)))[0] for h in 1e-6 * np.eye(len(first))]
            for s in (1, -1)
        ]
        d = np.subtract(*ends).T / 2e-6
        beta, influence = second, second_influence
        covariance = bread + d @ bread + bread @ d.T + d @ covariance @ d.T

    changes = np.concatenate([(y - x @ first)[: len(t)] for y, x, _, _, t in blocks])
    tests = {
        "Sargan": criterion(first, first_weight) / (np.mean(changes**2) / 2),
        "Hansen": criterion(second, second_weight),
    }
    for order in (1, 2):
        products, by_x, by_z = [], 0, 0
        for y, x, z, _, periods in blocks:
            e, earlier = y - x @ beta, np.zeros(len(y))
            earlier[: len(periods)] = [
                e[periods.index(t - order)] if t - order in periods else 0 for t in periods
            ]
            products.append(earlier @ e)
            by_x, by_z = by_x + earlier @ x, by_z + z.T @ e * (earlier @ e)
        variance = np.sum(np.square(products)) - 2 * by_x @ influence @ by_z + by_x @ covariance @ by_x
        tests[f"AR({order})"] = np.sum(products) / np.sqrt(variance)
    return beta, np.sqrt(np.diag(covariance)), pd.Series(tests), len(zy)
