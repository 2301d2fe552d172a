# Time flexmix with FLXMRglmnet on a CSV of y and wavelet coefficients, for speed.py.
# Prints the seconds, then each component's weight, sigma, intercept and coefficients.
suppressMessages({library(flexmix); library(glmnet)})
data <- as.matrix(read.csv(commandArgs(TRUE)[1], header = FALSE))
y <- data[, 1]
Z <- data[, -1]
set.seed(0)
# Every M-step chooses its own penalty by cv.glmnet; fixed folds let the EM settle.
model <- FLXMRglmnet(adaptive = FALSE, standardize = FALSE, foldid = sample(rep(1:10, length.out = length(y))))
seconds <- system.time(
  fit <- flexmix(y ~ Z, k = 2, model = model, control = list(iter.max = 50))
)[["elapsed"]]
values <- parameters(fit)
values <- as.matrix(values)
cat(seconds, "\n")
write.table(cbind(prior(fit), values[nrow(values), ], t(values[-nrow(values), , drop = FALSE])),
            row.names = FALSE, col.names = FALSE)
