# %% [markdown]
# # Attitudes to science: a multiple correspondence analysis
#
# In 1993 the International Social Survey Programme asked 871 western Germans how far they agreed
# with four statements, from 1 (agree strongly) to 5 (disagree strongly). In short:
#
# | Item | Statement | Name here |
# |---|---|---|
# | A | We trust science too much, and feelings and faith too little | `faith` |
# | B | Science does more harm than good | `harm` |
# | C | Any human change to nature makes things worse | `nature` |
# | D | Science will solve our environmental problems | `solve` |
#
# The items make the axes. Sex, age and education are placed on them afterwards. The extract has no
# weights or clusters, so the errors are those of a simple random sample.

# %%
from kettenring import datasets, mca

survey = datasets.wg93().rename(columns={"A": "faith", "B": "harm", "C": "nature", "D": "solve"})
items = "~ faith + harm + nature + solve"
fit = mca(items, survey, supplementary="~ sex + age + edu")
fit.summary().tables["description"]

# %%
fit.plot(ellipses=False, supplementary=False)

# %% [markdown]
# The first dimension runs from trust in science, on the left, to distrust. The second sets strong
# answers of either kind against moderate ones. The first three items follow the same arch. `solve`
# does not. It is worded the other way round, so it should run from left to right, but both its
# strong answers lie on the right. It says more about the strength of a person's answers than
# about their direction:

# %%
fit.discrimination.round(2)

# %% [markdown]
# ## How much do two dimensions show?

# %%
fit.inertia.head(6).round(3)

# %% [markdown]
# The raw shares, 22% together, understate the fit, since the total counts each item's table with
# itself. Greenacre's shares count only the tables between items, and give 79%. Benzécri's 89% is
# optimistic. Joint correspondence analysis fits the tables between items by least squares, and
# reaches 86%:

# %%
mca(items, survey, form="joint").glance()["share_explained"].round(3).item()

# %% [markdown]
# ## How firm are the axes?

# %%
fit.plot(supplementary=False)

# %% [markdown]
# The first two inertias (0.457 and 0.431) are too close to tell apart, as the summary notes.
# Another sample would show much the same arch, but might turn it. These ellipses leave that turn
# out; with `align="axes"` they would fill the map. So the plane is a finding,
# and its split into "direction" and "strength" is less certain.
#
# ## Setting the neutral answers aside
#
# A subset analysis keeps every respondent, and lets only some categories shape the axes. With the
# middle answer passive, the two inertias move apart.

# %%
subset = mca(items, survey, passive=[3], supplementary="~ sex + age + edu")
subset.dimensions[["estimate", "std_error", "conf_low", "conf_high"]].round(3)

# %%
subset.plot(supplementary=False)

# %% [markdown]
# ## Who stands where?

# %%
subset.plot("supplementary", ellipses=False)

# %%
subset.supplementary.anova.round(3)

# %%
subset.supplementary.test_values["dim1"].unstack().round(1)

# %% [markdown]
# All three variables are related to the first dimension. Women (`sex` 2), the oldest group and
# those at the second level of education lean towards distrust, and the most educated towards
# trust. But none of the three explains more than 4% of the variance. The groups differ in their
# means, and overlap almost wholly:

# %%
subset.plot("objects", color="sex")

# %% [markdown]
# ## References
#
# - International Social Survey Programme (1993). *Environment*. The extract is the one distributed
#   with the R package ca.
# - Greenacre, M. J. (1988). Correspondence analysis of multivariate categorical data by weighted
#   least-squares. *Biometrika*, 75, 457-467.
