# Design-based errors of gcca on NHANES, by R's survey package. From the repository's root:
#     Rscript tests/reference/survey.R
# survey gives the covariance of the cell proportions. The estimates are functions of those, written
# out here apart from the package and differentiated numerically.
suppressMessages(library(survey))
options(survey.lonely.psu = "adjust")
data <- read.csv("data/nhanes.csv", na.strings = "", stringsAsFactors = TRUE)
terms <- c("race", "age", "gender", "cholesterol")
data$cell <- interaction(data[terms])
data$lonely <- ifelse(data$stratum == 75 & data$psu == 1, 0, data$stratum)
grid <- expand.grid(lapply(data[terms], levels))
blocks <- lapply(grid, function(x) outer(as.integer(x), seq_along(levels(x)), "==") * 1)

centroids <- function(g, x, p) drop(crossprod(g, p * x)) / colSums(p * g)
standardize <- function(a, g, p) {
  a <- a - sum(p * (g %*% a))
  a / sqrt(sum(p * (g %*% a)^2))
}

# The first dimension, by reciprocal averaging with the criterion's own weights for the other sets.
estimate <- function(p, criterion) {
  p <- p / sum(p)
  scores <- lapply(blocks, function(g) standardize(seq_len(ncol(g)), g, p))
  u <- mapply(`%*%`, blocks, scores)
  for (sweep in 1:300) for (j in seq_along(blocks)) {
    r <- crossprod(u, p * u)
    w <- switch(criterion,
      maxvar = { v <- eigen(r, TRUE)$vectors[, 1]; v[j] * v[-j] },
      sumcor = rep(1, length(blocks) - 1),
      ssqcor = r[j, -j],
      genvar = solve(r[-j, -j], r[-j, j]))
    scores[[j]] <- standardize(centroids(blocks[[j]], u[, -j] %*% w, p), blocks[[j]], p)
    u[, j] <- blocks[[j]] %*% scores[[j]]
  }
  r <- crossprod(u, p * u)
  value <- switch(criterion, maxvar = eigen(r)$values[1], sumcor = sum(r), ssqcor = sum(r^2), genvar = det(r))
  c(unlist(scores), value)
}

designs <- list(
  full = svydesign(~psu, strata = ~stratum, weights = ~weight, nest = TRUE, data = data),
  lonely = svydesign(~psu, strata = ~lonely, weights = ~weight, nest = TRUE, data = data),
  strata = svydesign(~1, strata = ~stratum, weights = ~weight, data = data),
  weights = svydesign(~1, weights = ~weight, data = data))
designs <- lapply(designs, subset, !is.na(cholesterol))
means <- lapply(designs, function(design) svymean(~cell, design))
p <- coef(means$full)
used <- sum(!is.na(data$cell))

rows <- list()
for (criterion in c("maxvar", "sumcor", "ssqcor", "genvar")) {
  jacobian <- sapply(seq_along(p), function(k) {
    step <- replace(0 * p, k, 1e-6)
    (estimate(p + step, criterion) - estimate(p - step, criterion)) / 2e-6
  })
  simple <- diag(jacobian %*% (diag(p) - outer(p, p)) %*% t(jacobian)) / (used - 1)
  for (name in names(designs)) {
    variance <- diag(jacobian %*% vcov(means[[name]]) %*% t(jacobian))
    rows[[length(rows) + 1]] <- data.frame(
      design = name, df = degf(designs[[name]]), criterion,
      term = c(rep(terms, sapply(blocks, ncol)), "value"),
      level = c(unlist(lapply(grid, levels)), "dim1"),
      estimate = signif(estimate(p, criterion), 9), std_error = signif(sqrt(variance), 7),
      design_effect = signif(variance / simple, 7))
  }
}
write.csv(do.call(rbind, rows), "tests/reference/survey.csv", row.names = FALSE, quote = FALSE)

pairs <- combn(terms, 2)
tests <- apply(pairs, 2, function(pair) {
  test <- svychisq(reformulate(pair), designs$full, statistic = "F")
  data.frame(term = pair[1], other = pair[2], f = test$statistic, df = test$parameter[1], pvalue = test$p.value)
})
write.csv(do.call(rbind, tests), "tests/reference/survey_chisq.csv", row.names = FALSE, quote = FALSE)
