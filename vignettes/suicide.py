# %% [markdown]
# # Gender, age and method in the West German suicide table
#
# Heuer (1979) published the 53,211 suicides recorded in West Germany from 1974 to 1977, by gender,
# age and method. Meyer (1991) used the table to compare four ways of extending canonical
# correlation to three variables. This vignette repeats her Table 1 and Figure 1, adds standard
# errors, checks her transition formulae, and explains why three of her four solutions differ from
# ours. The figures describe recorded deaths of that time and place. They say nothing of causes.

# %%
import numpy as np
import pandas as pd

from kettenring import compare, datasets, gcca

cells = datasets.suicide(counts=True)
criteria = ["maxvar", "sumcor", "ssqcor", "genvar"]
fits = {
    name: gcca("count ~ gender + age + method", data=cells, criterion=name) for name in criteria
}
fits["sumcor"].summary()

# %% [markdown]
# Each variable gets scores with mean 0 and variance 1. SUMCOR chooses them to make the sum of the
# correlations among the three scored variables as large as possible. Those correlations are
# modest, from 0.19 to 0.26, but with so many cases they are far from chance.
#
# Gender has two levels, and so only one way to be scored. SUMCOR, SSQCOR and GENVAR ask each
# variable's second variate to be uncorrelated with its first, so their second dimension concerns
# age and method alone. MAXVAR asks that only of the sum, and uses gender again.
#
# ## Table 1, with standard errors

# %%
compare(*fits.values())

# %% [markdown]
# The first dimension has the same outline under all four criteria. It sets men, those under 50,
# guns and non-domestic gas against women, the old, drowning and jumping. MAXVAR and SUMCOR nearly
# coincide. SSQCOR and GENVAR move hanging towards the men, and poisoning towards the women, by
# many standard errors, so the choice of criterion matters for those two methods. The errors also
# show which details are uncertain: the scores of domestic gas (GASH, 253 cases) and of those over
# 90 (170 cases) are too imprecise to rank them among their neighbours.
#
# ## Figure 1, with confidence ellipses
#
# Meyer drew the SUMCOR solution, which is the second map here.

# %%
for name, fit in fits.items():
    fit.plot().set_title(name.upper())

# %% [markdown]
# The second dimension is dominated by the youngest group, in which hanging is far more common than
# in the groups just above it. Many neighbouring age groups have overlapping ellipses. A Wald test
# says whether two of them could be merged:

# %%
fits["sumcor"].test_merge("age", ["20-25", "25-30"])

# %% [markdown]
# ## The transition formulae
#
# At an optimum, a category's score is proportional to a weighted sum of centroids: the mean scores
# on the other variables of the cases in that category. The criteria differ only in the weights
# (Meyer, section 5). For the variable q they are
#
# | Criterion | Weight of another variable |
# |---|---|
# | MAXVAR | its loading on the first principal component of the variates |
# | SUMCOR | 1 |
# | SSQCOR | its correlation with q |
# | GENVAR | its coefficient in the regression of q on the others |
#
# The check below computes the right-hand side from the table, and prints the largest difference
# from the fitted scores.


# %%
def weights(name, r, term):
    others = r.columns.drop(term)
    loadings = pd.Series(np.linalg.eigh(r)[1][:, -1], r.index)
    return {
        "maxvar": loadings[others] * np.sign(loadings[term]),
        "sumcor": pd.Series(1.0, others),
        "ssqcor": r.loc[term, others],
        "genvar": pd.Series(np.linalg.solve(r.loc[others, others], r.loc[others, term]), others),
    }[name]


share = cells["count"] / cells["count"].sum()
for name, fit in fits.items():
    scores, r, worst = fit.params["dim1"], fit.correlations(), 0.0
    variates = pd.DataFrame({term: scores[term][cells[term]].to_numpy() for term in r})
    for term in r:
        target = variates.drop(columns=term) @ weights(name, r, term)
        mass = share.groupby(cells[term], observed=True).sum()
        centroids = (share * target).groupby(cells[term], observed=True).sum() / mass
        stretched = centroids / np.sqrt(mass @ centroids**2)
        worst = max(worst, np.abs(stretched.to_numpy() - scores[term].to_numpy()).max())
    assert worst < 1e-8
    print(f"{name}: the formulae hold to within 1e-8")

# %% [markdown]
# ## Why three of Meyer's columns differ
#
# Her MAXVAR scores agree with ours to the printed precision, once the arbitrary sign of each
# dimension is matched.

# %%
meyer = pd.read_csv("data/meyer_table1.csv", index_col=["term", "level"])
printed = meyer[["maxvar_1", "maxvar_2"]].to_numpy()
round(float(np.abs(fits["maxvar"].params.to_numpy() * [1, -1] - printed).max()), 4)

# %% [markdown]
# Her other three solutions do not meet her own constraints. Each variable's scores should have
# mean 0 and mean square 1 over the cases, and they do not:

# %%
mass = pd.concat({term: share.groupby(cells[term], observed=True).sum() for term in r}).to_numpy()
first = meyer[["sumcor_1", "ssqcor_1", "genvar_1"]]
moments = {
    "mean": first.mul(mass, axis=0).groupby("term", sort=False).sum(),
    "mean square": (first**2).mul(mass, axis=0).groupby("term", sort=False).sum(),
}
pd.concat(moments, axis=1).round(2)

# %% [markdown]
# The pattern is what one would get if the constant had not been removed from the indicator
# variables. The constant is a trivial solution, and her two columns mix it with the true
# dimensions: within age and within method, our first dimension is almost exactly a linear
# combination of the constant and her two columns. Centred and scaled, her first columns come close
# to the optimum, but each gives a worse value of its own criterion (GENVAR is minimised).

# %%
criterion = {"sumcor": np.sum, "ssqcor": lambda r: np.sum(r**2), "genvar": np.linalg.det}
rows = {}
for name, value in criterion.items():
    ours, hers = fits[name].params["dim1"], meyer[[f"{name}_1", f"{name}_2"]]
    explained = []
    for term in ("age", "method"):
        basis = np.column_stack([np.ones(len(hers.loc[term])), hers.loc[term]])
        root = np.sqrt(mass[meyer.index.get_level_values("term") == term])
        residual = np.linalg.lstsq(basis * root[:, None], ours[term] * root, rcond=None)[1]
        explained.append(1 - residual.item())
    covariance = np.cov([hers.iloc[:, 0][term][cells[term]] for term in r], aweights=share)
    scale = np.sqrt(covariance.diagonal())
    rows[name] = {
        "least R squared": min(explained),
        "her value": value(covariance / np.outer(scale, scale)),
        "optimum": fits[name].dimensions.loc["dim1", "estimate"],
    }
pd.DataFrame(rows).T.round(4)

# %% [markdown]
# The paper does not give her program, so this account is an inference from the printed numbers.
# Her reading of the first dimension stands. Her four columns, however, cannot be used to compare
# the criteria.
#
# ## References
#
# - Heuer, J. (1979). *Selbstmord bei Kindern und Jugendlichen*. Stuttgart: Klett.
# - Meyer, R. (1991). Canonical correlation analysis as a starting point for extensions of
#   correspondence analysis. *Statistique et Analyse des Données*, 16, 55-77.
