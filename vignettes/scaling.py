# %% [markdown]
# # Are five-point answers equally spaced?
#
# In the International Social Survey Programme of 1993, 871 western Germans rated four statements
# from 1 (agree strongly) to 5 (disagree strongly). In short:
#
# - A: we believe too often in science, and not enough in feelings and faith.
# - B: overall, modern science does more harm than good.
# - C: any change that humans cause in nature is likely to make things worse.
# - D: modern science will solve our environmental problems with little change to our way of life.
#
# The usual scale reverses D and adds up the codes. That assumes equal steps, and that all four
# items measure one attitude. Optimal scaling lets us check both.
#
# ## Three levels of measurement

# %%
import pandas as pd

from kettenring import aspects, compare, datasets, kpl, lineals, optimal_scaling, princals

data = datasets.wg93()
fits = {
    "numeric": princals("~ A + B + C + D", data[list("ABCD")].astype(int), ndim=1),
    "ordinal": princals("~ ordinal(A) + ordinal(B) + ordinal(C) + ordinal(D)", data, ndim=1),
    "nominal": princals("~ A + B + C + D", data, ndim=1),
}
pd.DataFrame(
    [[fit.dimensions["share"].item(), *fit.loadings["dim1"]] for fit in fits.values()],
    index=list(fits),
    columns=["share", *"ABCD"],
).round(3)

# %% [markdown]
# The first column is the share of the variance in one component, and the others are its loadings.
# Freeing the scores gains little: the share goes from 44.5% to 45.7%. At every level A, B and C
# load above 0.7, and D loads weakly.

# %%
fits["nominal"].plot("transformations")

# %% [markdown]
# Nothing told the nominal fit the order of the answers, yet it finds that order for A, B and C.
# The scores of D form a U, with a wide band: so far as D relates to the others, it is by how
# strongly a person answers, and not on which side. The fit warns that other scores do as well.
# D does not belong in the scale, reversed or not.
#
# ## A scale of three items

# %%
items = "~ ordinal(A) + ordinal(B) + ordinal(C)"
scale = optimal_scaling(items, data, aspect=aspects.factor())
scale.plot("transformations")

# %%
scale.summary().tables["factors"].round(2)

# %% [markdown]
# These scores make a model with one common factor as likely as it can be. They are not far from
# equally spaced, except that "agree" and "neither" are close for B. A Wald test asks whether those
# two answers differ at all.

# %%
scale.test_merge("ordinal(B)", [2, 3])

# %% [markdown]
# The data do not tell them apart. Would another aim have given other scores?

# %%
others = [optimal_scaling(items, data, aspect) for aspect in ("sumcor", "maxvar")]
compare(scale, *others).tables["dim1"].round(2)

# %% [markdown]
# Hardly: the scores differ by far less than their standard errors. De Leeuw, Michailides and Wang
# (1997) explain why. Scores that make every regression between two variables linear satisfy the
# equations of every aspect. `lineals` looks for such scores, and here each squared correlation
# ratio ends up close to its squared correlation.

# %%
lineals("~ A + B + C", data).linearity.round(3)

# %% [markdown]
# ## What else is in the answers?
#
# `kpl` splits the associations into systems of scores. The first system is the scale above, and
# the second sets both extremes against the middle.

# %%
systems = kpl("~ A + B + C + D", data)
systems.params["dim2"].unstack().round(1)

# %%
systems.dimensions[["estimate", "std_error", "system"]].round(3)

# %% [markdown]
# All four items share that pattern, D too. It is nearly as strong as the first, so the two axes
# are not well separated. One strong attitude alone gives such a horseshoe among its items. But D
# has little part in the attitude, so its U suggests a habit of giving extreme answers.
#
# ## Who trusts science?
#
# Two components of the three items, with age and education as ordinal variables:

# %%
pca = princals(items + " + ordinal(age) + ordinal(edu)", data)
pca.plot("biplot")

# %%
pca.tidy("loadings").round(2)

# %% [markdown]
# The first component is mainly the attitude: high scores reject the sceptical statements. It goes
# with more education and with youth. The second mainly sets the old against the educated.
#
# The order binds for education, so some of its levels are tied, and the errors take those ties as
# given. The summary notes that they are not settled. The bootstrap finds them anew in each
# replicate. It shows that level 1, which has only 38 people, owes its small error to its tie.

# %%
errors = {"delta": pca.bse["dim1"], "bootstrap": pca.bootstrap(199).bse["dim1"]}
pd.DataFrame({"score": pca.params["dim1"], **errors}).loc["ordinal(edu)"].round(2)
