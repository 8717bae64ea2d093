"""SciPy's coefficient and p-value for every pair of columns of left.csv and right.csv, joined on `key`."""

import json

import pandas as pd
from scipy import stats

left, right = (pd.read_csv(f"{name}.csv", index_col="key") for name in ("left", "right"))
methods = {"spearman": stats.spearmanr, "pearson": stats.pearsonr, "kendall": stats.kendalltau}
answers = {}
for method, test in methods.items():
    pairs = {(a, b): pd.concat([left[a], right[b]], axis=1).dropna() for a in left for b in right}
    results = {pair: test(both.iloc[:, 0], both.iloc[:, 1]) for pair, both in pairs.items()}
    q_values = stats.false_discovery_control([result.pvalue for result in results.values()])
    for ((a, b), result), q in zip(results.items(), q_values, strict=True):
        answers[f"{method} {a} {b}"] = [len(pairs[a, b]), result.statistic, result.pvalue, q]
print(json.dumps(answers))
