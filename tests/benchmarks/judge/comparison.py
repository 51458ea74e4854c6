"""Sets our errors beside those of another version, or of a rival, on the same problems."""

from collections import defaultdict

import numpy as np

from tests.benchmarks.judge.verdict import print_table

# A value that is clipped to its bound can be exact.
_LEAST_ERROR = 1e-5


def ratio_of(errors, others):
    """Their geometric mean, and the standard error of its logarithm: the share of itself by which it is uncertain."""
    logarithms = np.log(np.maximum(np.abs(errors), _LEAST_ERROR) / np.maximum(np.abs(others), _LEAST_ERROR))
    doubt = logarithms.std(ddof=1) / np.sqrt(len(logarithms)) if len(logarithms) > 1 else np.nan
    return float(np.exp(logarithms.mean())), float(doubt)


def print_comparison(rows, rivals):
    """`rivals` has, by name, the errors by seed. A ratio is taken on the problems that both have."""
    groups = defaultdict(list, {"all": rows})
    for row in rows:
        for kind in ("family", "device", "cap"):
            for name in row["strata"].get(kind, ()):
                groups[f"{kind}: {name}"].append(row)
    table, of_families = {}, defaultdict(dict)
    for name, group in sorted(groups.items()):
        means = {"raw": "raw", "twin's own value": "classical_error", "error": "error"}
        table[name] = {"runs": len(group)} | {title: _mean([row[key] for row in group]) for title, key in means.items()}
        for rival, errors in rivals.items():
            shared = [(row["error"], errors[row["seed"]]) for row in group if row["seed"] in errors]
            ratio, doubt = ratio_of(*np.transpose(shared)) if shared else (np.nan, np.nan)
            table[name][rival] = _mean([error for _, error in shared] or [np.nan])
            table[name][f"over {rival}"] = f"{ratio:.2f} ± {ratio * doubt:.2f} ({len(shared)})"
            if shared and name.startswith("family"):
                of_families[rival][name] = ratio
    print("\nMean errors, and geometric means of the ratios with their standard errors and runs:\n")
    print_table(table)
    for rival, ratios in of_families.items():
        worst = max(ratios, key=ratios.get)
        print(f"The worst against {rival} is {worst}, at {table[worst][f'over {rival}']}.")


def _mean(errors):
    return f"{np.abs(errors).mean():.4f}"
