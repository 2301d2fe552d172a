# Generates three predictors with five responses, and fits each by R's own tools.
library(MASS)
library(nlme)
library(survival)
set.seed(22)
id <- rep(1:60, times = sample(2:5, 60, replace = TRUE))
n <- length(id)
X <- round(matrix(rnorm(n * 3), n), 3)
visit <- ave(id, id, FUN = seq_along)
signal <- drop(X %*% c(0.6, -0.4, 0.2))
exposure <- round(runif(n, 0.5, 4), 2)
effects <- mvrnorm(60, c(0, 0), matrix(c(0.5, 0.1, 0.1, 0.16), 2))[id, ]
event <- exp(1 + signal + rnorm(n, sd = 0.6))
end <- runif(n, 1, 10)
data <- data.frame(
  id, visit, X, exposure,
  count = rnbinom(n, mu = exposure * exp(0.5 + signal), size = 3),
  time = round(pmin(event, end), 4),
  censored = as.integer(event > end),
  slopes = round(signal + effects[, 1] + (effects[, 2] - 0.3) * visit + rnorm(n, sd = 0.4), 4),
  zeros = round(ifelse(rlogis(n) < X[, 1] - 1, 0, 5 + signal + rnorm(n, sd = 0.6)), 4)
)
write.csv(data, "data.csv", row.names = FALSE)

exact <- glm.control(epsilon = 1e-12, maxit = 100)
poisson <- glm(count ~ X + offset(log(exposure)), poisson, data, control = exact)
negative <- glm.nb(count ~ X + offset(log(exposure)), data, control = exact)
times <- survreg(Surv(time, 1 - censored) ~ X, data, dist = "lognormal")
slopes <- lme(slopes ~ X1 + X2 + X3 + visit, random = ~ visit | id, data = data, method = "ML")
pile <- glm(zeros == 0 ~ X1, binomial, data, control = exact)
rest <- lm(zeros ~ X1 + X2 + X3, data, subset = zeros != 0)

row <- function(model, coef, other, loglik) {
  data.frame(model, t(setNames(coef[2:4], paste0("X", 1:3))), other, loglik = as.numeric(loglik))
}
write.csv(rbind(
  row("poisson", coef(poisson), 0, logLik(poisson)),
  row("negative binomial", coef(negative), 1 / negative$theta, logLik(negative)),
  row("times", coef(times), times$scale, logLik(times)),
  row("slopes", fixef(slopes), as.numeric(VarCorr(slopes)[2, 2]), logLik(slopes)),
  row("zeros", coef(rest), coef(pile)[2], logLik(rest) + logLik(pile))
), "fits.csv", row.names = FALSE)
write.csv(data.frame(fitted = fitted(slopes)), "subject_fits.csv", row.names = FALSE)
