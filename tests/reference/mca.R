# Reference figures for mca(). From the project's root: Rscript tests/reference/mca.R
suppressMessages({library(FactoMineR); library(ca)})

json <- function(x) {
  if (is.list(x) && !is.data.frame(x))
    return(paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}"))
  if (is.character(x)) return(paste0('"', x, '"'))
  if (!is.null(dim(x))) return(paste0("[", paste(apply(x, 1, json), collapse = ", "), "]"))
  paste0("[", paste(sprintf("%.12g", x), collapse = ", "), "]")
}
# Levels in the order that kettenring gives them: alphabetical, whatever the case.
load <- function(name, factors) {
  frame <- read.csv(paste0("data/", name, ".csv"), na.strings = "")
  for (f in factors) {
    levels <- unique(frame[[f]])
    frame[[f]] <- factor(frame[[f]], levels[order(tolower(levels), method = "radix")])
  }
  frame
}
factominer <- function(fit) {
  found <- list(inertia = fit$eig[, 1], share = fit$eig[, 2] / 100, params = fit$var$coord,
                contributions = fit$var$contrib / 100, cos2 = fit$var$cos2,
                discrimination = fit$var$eta2, scores = fit$ind$coord[1:4, ],
                object_contributions = fit$ind$contrib[1:4, ] / 100,
                object_cos2 = fit$ind$cos2[1:4, ], new_scores = fit$ind.sup$coord,
                new_cos2 = fit$ind.sup$cos2, supplementary = fit$quali.sup$coord,
                supplementary_cos2 = fit$quali.sup$cos2, test_values = fit$quali.sup$v.test,
                eta2 = fit$quali.sup$eta2, correlations = fit$quanti.sup$coord)
  Filter(Negate(is.null), found)
}
greenacre <- function(frame, active, lambda) {
  fit <- mjca(frame, lambda = lambda, supcol = active + 1, maxit = 1e5, epsilon = 1e-15)
  own <- seq_len(sum(sapply(frame[1:active], nlevels)))
  dims <- seq_len(min(2, ncol(fit$colpcoord)))
  part <- function(x, rows) x[rows, dims, drop = FALSE]
  found <- list(inertia = fit$sv[dims]^2, total = fit$inertia.t, masses = fit$colmass[own],
                standard = part(fit$colcoord, own), params = part(fit$colpcoord, own),
                supplementary = part(fit$colpcoord, -own))
  if (lambda == "JCA") return(c(found, list(explained = fit$inertia.et)))
  c(found, list(share = fit$inertia.e[dims], contributions = part(fit$colctr, own),
                cos2 = part(fit$colcor, own)))
}
# The columns are the active ones, a supplementary factor, and a supplementary number.
both <- function(frame, active, joint = TRUE) {
  forms <- c(indicator = "indicator", burt = "Burt", adjusted = "adjusted", joint = "JCA")
  fit <- MCA(frame, ncp = 2, ind.sup = 1:3, quali.sup = active + 1, quanti.sup = active + 2,
             graph = FALSE)
  c(list(factominer = factominer(fit)),
    lapply(forms[seq_len(3 + joint)], greenacre, frame = frame[1:(active + 1)], active = active))
}

wg93 <- load("wg93", c("A", "B", "C", "D", "edu"))
nhanes <- load("nhanes", c("cholesterol", "race", "age", "gender"))
complete <- na.omit(nhanes)
jobs <- load("occupations", c("occupation", "married", "union", "ethnicity", "year"))
neutral <- c(3, 8, 13, 18)
subset <- mjca(wg93[1:4], lambda = "indicator", subsetcat = (1:20)[-neutral])
burt_subset <- mjca(wg93[1:4], lambda = "Burt", subsetcat = (1:20)[-neutral])
specific <- MCA(wg93[c("A", "B", "C", "D", "edu")], ncp = 2, quali.sup = 5, excl = neutral,
                graph = FALSE)
# FactoMineR puts the missing level first, which is the one that excl = 1 sets aside.
survey <- nhanes[c("cholesterol", "race", "age", "gender")]
writeLines(json(list(
  versions = paste("FactoMineR", packageVersion("FactoMineR"), "and ca", packageVersion("ca")),
  wg93 = both(wg93[c("A", "B", "C", "D", "edu", "age")], 4),
  nhanes = both(complete[c("cholesterol", "race", "age", "gender", "weight")], 3, FALSE),
  occupations = both(jobs[c("occupation", "married", "union", "ethnicity", "year", "schooling")],
                     4, FALSE),
  subset = list(inertia = burt_subset$sv[1:2]^2, params = subset$colpcoord[, 1:2],
                burt_params = burt_subset$colpcoord[, 1:2], total = burt_subset$inertia.t),
  specific = factominer(specific),
  weighted_passive = factominer(MCA(survey, ncp = 2, row.w = nhanes$weight, excl = 1,
                                    graph = FALSE))
)), "tests/reference/mca.json")
