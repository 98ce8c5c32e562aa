# Writes ca.json. Run from the top of the project: Rscript tests/reference/ca.R
suppressMessages({library(FactoMineR); library(ca); library(gnm); library(jsonlite)})

read <- function(name) read.csv(sprintf("data/%s.csv", name), stringsAsFactors = TRUE)
plain <- function(x) unname(as.matrix(x))
in_order <- function(x) factor(x, unique(x))

suicide <- read("suicide")
jobs <- read("occupations")
tables <- list(
  suicide = xtabs(count ~ in_order(age) + in_order(method), suicide),
  wg93 = with(read("wg93"), table(paste(sex, age), edu)),
  occupations = with(jobs, table(pmin(pmax(schooling, 8), 15), occupation))
)

analyse <- function(table) {
  counts <- as.data.frame.matrix(table)
  rows <- nrow(counts)
  columns <- ncol(counts)
  # The last two rows and the last column are supplementary.
  facto <- CA(counts, ncp = 3, row.sup = rows - 1:0, col.sup = columns, graph = FALSE)
  greenacre <- ca(counts, suprow = rows - 1:0, supcol = columns)
  described <- cbind(counts, size = sqrt(seq_len(rows)), group = factor(seq_len(rows) %% 3))
  extra <- CA(described, ncp = 3, quanti.sup = columns + 1, quali.sup = columns + 2, graph = FALSE)
  both <- function(name) plain(rbind(facto$row[[name]], facto$col[[name]]))
  points <- function(x) list(coord = plain(x$coord), cos2 = plain(x$cos2))

  cells <- setNames(as.data.frame(table), c("row", "column", "count"))
  deviance_of <- function(rank) {
    terms <- sprintf("count ~ row + column + instances(Mult(row, column), %d)", rank)
    fits <- lapply(1:5, function(seed) {
      set.seed(seed)
      suppressWarnings(gnm(as.formula(terms), family = poisson, data = cells, verbose = FALSE,
                           tolerance = 1e-10, iterMax = 2000))
    })
    fits <- Filter(function(fit) !is.null(fit) && fit$converged, fits)
    if (!length(fits)) return(NULL)
    best <- fits[[which.min(sapply(fits, deviance))]]
    list(deviance = deviance(best), df = df.residual(best))
  }

  list(
    table = plain(counts),
    FactoMineR = list(
      inertia = unname(facto$eig[, 1]), share = unname(facto$eig[, 2]) / 100,
      coord = both("coord"), contrib = both("contrib") / 100, cos2 = both("cos2"),
      rows = points(facto$row.sup), columns = points(facto$col.sup)
    ),
    variables = list(
      coord = plain(extra$row$coord), correlation = plain(extra$quanti.sup$coord),
      categories = points(extra$quali.sup), test = plain(extra$quali.sup$v.test),
      eta2 = plain(extra$quali.sup$eta2)
    ),
    ca = list(
      singular = greenacre$sv, rows = plain(greenacre$rowcoord[, 1:3]),
      columns = plain(greenacre$colcoord[, 1:3]),
      mass = as.numeric(na.omit(c(greenacre$rowmass, greenacre$colmass))),
      inertia = as.numeric(na.omit(c(greenacre$rowinertia, greenacre$colinertia)))
    ),
    gnm = lapply(1:2, deviance_of)
  )
}

found <- lapply(tables, analyse)
found$versions <- sapply(c("FactoMineR", "ca", "gnm"), function(p) format(packageVersion(p)),
                         simplify = FALSE)
write_json(found, "tests/reference/ca.json", digits = I(13), auto_unbox = TRUE, null = "null")
