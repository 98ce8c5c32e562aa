# Prints the figures of peers.json that ade4, gnm and ca give. Run it from the top of the project.
options(digits = 9)
data(smoke, wg93, package = "ca")

print(list(nonsymmetric_inertia = ade4::dudi.nsc(smoke, scannf = FALSE)$eig[1:2] / ncol(smoke)))

library(gnm)
set.seed(1)
cells <- as.data.frame(as.table(as.matrix(smoke)))
rc1 <- gnm(Freq ~ Var1 + Var2 + Mult(Var1, Var2), family = poisson, data = cells, verbose = FALSE)
print(list(rc1_deviance = deviance(rc1), rc1_df = df.residual(rc1)))

print(list(
  mca_inertia = ca::mjca(wg93[, 1:4], lambda = "indicator")$sv[1:2]^2,
  greenacre_share = ca::mjca(wg93[, 1:4])$inertia.e[1:2]
))
