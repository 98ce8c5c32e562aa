# %% [markdown]
# # One table, several models
#
# Correspondence analysis makes three choices, as Escoufier (1988) points out. It works on counts
# and not on their logarithms, it compares them with independence, and it fits by least squares.
# This vignette changes each choice in turn, on the table of age by method in the 53,211 suicides
# recorded in West Germany from 1974 to 1977 (Heuer 1979). The figures describe recorded deaths of
# that time and place. They say nothing of causes.

# %%
import matplotlib.pyplot as plt
import pandas as pd

from kettenring import ca, datasets

cells = datasets.suicide(counts=True)
table = cells.pivot_table("count", "age", "method", "sum", observed=True)
standard = ca(table)
standard.plot()
standard.dimensions.round(4)

# %% [markdown]
# One dimension holds 86% of the inertia. From the twenties on it follows age, and it sets
# non-domestic gas (GASO) and guns against hanging and drowning. The second mostly sets the
# youngest group apart. It is not well separated from the third.
#
# ## Counts or logarithms, symmetric or not

# %%
names = ["standard", "log", "nonsymmetric", "nonsymmetric_log"]
fits = {name: ca(table, model=name) for name in names}
figure, axes = plt.subplots(2, 2, figsize=(12, 9), layout="constrained")
for ax, (name, fit) in zip(axes.flat, fits.items(), strict=True):
    fit.plot(ax=ax, ellipses=False).set_title(name)
shares = {name: fit.contributions.loc["method", "dim1"] for name, fit in fits.items()}
pd.DataFrame({"mass": standard.masses["method"], **shares}).round(2)

# %% [markdown]
# All four find the age gradient. The table of contributions to dimension 1 shows that they differ
# in which methods define it. The non-symmetric model measures differences in percentage points, so
# the commonest method, hanging, makes 68% of its axis. The log models measure ratios, and so
# attend to GASO, which nearly vanishes among the old. In the non-symmetric log model, where a rare
# column weighs as much as a common one, GASO makes 62% of the axis. Small counts then matter, and
# so does the 0.5 that was added for the two empty cells.
#
# The non-symmetric model decomposes Goodman and Kruskal's tau. The association is far from chance,
# but knowing the age saves under 2% of the wrong guesses of the method:

# %%
fits["nonsymmetric"].tidy("tau").round(4)

# %% [markdown]
# ## Other losses
#
# Maximum likelihood fits the log model without adding anything to the empty cells. That is
# Goodman's RC(M) model, and its deviance tests the number of dimensions.

# %%
rc = {ndim: ca(table, loss="ml", ndim=ndim) for ndim in (1, 2, 3)}
pd.concat({ndim: fit.glance()[["deviance", "df_resid"]] for ndim, fit in rc.items()}).droplevel(1)

# %% [markdown]
# With so many cases, even three dimensions leave a deviance of twice its degrees of freedom. The
# maps are summaries of this table, and not models that fit it.
#
# The Gaussian model is the same fit read as bell curves: each method is most common around its own
# optimum on the scale of the age groups. That scale has variance 1, so a tolerance of 1.9 means
# that the curves are wide and overlap heavily.

# %%
ca(table, model="gaussian", loss="ml", ndim=1).tidy("tolerances").round(2)

# %% [markdown]
# In the standard model, the weighted absolute error of a cell is its error in counts, over n. So
# L1 seeks the one-dimensional table that misplaces the fewest cases, and minimax the one whose
# worst cell is best. Each beats least squares at its own aim:

# %%
losses = {name: ca(table, loss=name, ndim=1, n_starts=3) for name in ("ls", "l1", "minimax")}
errors = {name: (table - fit.reconstruct()).abs().stack() for name, fit in losses.items()}
pd.DataFrame(errors).agg(["mean", "max"]).round()

# %%
pd.DataFrame({name: losses[name].params.loc["age", "dim1"] for name in ("ls", "l1")}).round(2)

# %% [markdown]
# Least squares and L1 agree on the gradient. They differ most on the youngest group, which one
# dimension cannot describe. Minimax fixes only the scores that bear on its worst cells, and leaves
# the others some room. `bootstrap()` gives errors for L1 and minimax.
#
# ## Typical rows
#
# Principal axes must be orthogonal, and so need not resemble any row. Escoufier's alternative
# attaches each row to one axis, at whatever angle suits its rows.

# %%
typical = standard.typical_rows(2)
typical.plot()
typical.dimensions.round(4)

# %% [markdown]
# Sixteen age groups share one pattern or its opposite, and the youngest has an axis to itself.
#
# ## Another reference: what gender explains
#
# Men and women differ in both age and method, which alone would link the two. The table can be
# split into that link and what is left.

# %%
formula = "count ~ age + method | gender"
parts = {
    name: ca(formula, cells, partial=name, ndim=1) for name in ("explained", "daudin", "yanai")
}
pd.concat({name: fit.dimensions for name, fit in parts.items()}).round(4)

# %% [markdown]
# The link through gender has an inertia of 0.0036, against 0.0695 for the first axis of the whole
# table. With gender partialled out, by Daudin's analysis or by Yanai's, that axis keeps over 95% of
# its inertia. The age gradient is not a by-product of gender.
