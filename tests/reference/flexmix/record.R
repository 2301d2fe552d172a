# Two-component mixtures of regressions on three generated scores, from one fixed start.
library(flexmix)
set.seed(1)
n <- 150
Z <- matrix(round(rnorm(3 * n), 6), n)
truth <- 1 + (runif(n) < 0.4)
beta <- rbind(c(1, 2, -1, 0), c(-1, -1, 0.5, 1.5))
y <- round(rowSums(cbind(1, Z) * beta[truth, ]) + rnorm(n, sd = c(0.5, 0.8)[truth]), 6)
start <- ifelse(runif(n) < 0.75, truth, 3 - truth)
write.csv(data.frame(y, Z, start), "data.csv", row.names = FALSE)

# flexmix divides each variance by n - rank. The second driver undoes that, to maximise the likelihood.
stock <- FLXMRglm()
exact <- stock
exact@fit <- function(x, y, w, component) {
  fit <- lm.wfit(x, y, w = w)
  sigma <- sqrt(sum(w * fit$residuals^2) / sum(w))
  stock@defineComponent(list(coef = coef(fit), df = ncol(x) + 1, sigma = sigma))
}
drivers <- list(stock = stock, exact = exact)
rows <- lapply(names(drivers), function(name) {
  fit <- flexmix(y ~ Z, cluster = start, model = drivers[[name]],
                 control = list(tolerance = 1e-15, iter.max = 5000))
  values <- t(parameters(fit))
  colnames(values) <- c("intercept", "b1", "b2", "b3", "sigma")
  data.frame(driver = name, values, weight = prior(fit), loglik = as.numeric(logLik(fit)))
})
write.csv(do.call(rbind, rows), "fits.csv", row.names = FALSE)
