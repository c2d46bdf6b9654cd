# Simulate the inputs of the parity tests, and freeze what the R reference makes
# of them. From the top of the repository:
#   Rscript data/make_reference.R [the file ACTG175.txt] [the folder to write to]

library(splines)
reference <- new.env()
source("r_bridge/inst/reference.R", reference)
given <- commandArgs(trailingOnly = TRUE)
actg_file <- c(given, "../shared/data/ACTG175.txt")[1]
folder <- c(given[-1], "data")[1]

store <- function(table, name) {
  utils::write.csv(table, file.path(folder, name), row.names = FALSE, na = "")
}

set.seed(175)
n <- 400
coin <- function(p) stats::rbinom(n, 1, p)
noise <- function(sd) stats::rnorm(n, sd = sd)
sim <- data.frame(x = round(stats::runif(n, -2, 2), 4), z = round(noise(1), 4))
sim <- within(sim, {
  g <- sample(c("north", "south", "west"), n, TRUE)
  w <- round(stats::runif(n, 0.5, 2), 2)
  site <- rep(1:100, each = 4)
  p <- round(stats::plogis(0.4 * x), 4)
  a <- coin(p)
  y <- round(sin(x) + 0.5 * z + a * pmax(x, 0) + noise(0.5 + 0.4 * a), 4)
  event <- coin(stats::plogis(0.3 * z + 0.5 * a * x))
  again <- coin(0.7)
  a2 <- coin(0.5)
  y2 <- round(y + a2 * (z + 0.5 * a) + noise(0.4 + 0.4 * a2), 4)
  a3 <- ifelse(again == 1, a2, NA)
  y3 <- ifelse(again == 1, y2, y)
})
store(sim, "simulated.csv")
actg <- subset(utils::read.table(actg_file, header = TRUE), arms %in% 1:2)

step <- function(outcome, treat, ...) {
  list(
    outcome = outcome, propensity = treat[-2], treated = 1,
    treatment = as.character(treat[[2]]), ...
  )
}

# Two splits: i mod 4 and (i div 2) mod 4, for rows or for clusters.
run <- function(y, stages, data = sim, unit = seq_len(nrow(data)), ...) {
  folds <- rbind((unit - 1) %% 4, (unit - 1) %/% 2 %% 4)
  reference$otr_reference(data[[y]], stages, data, folds, cluster = unit, ...)
}

one <- list(step(~ x + z + g, a ~ x))
two <- c(one, list(step(~ a + y + z, a2 ~ z)))
some <- c(one, list(step(~ a + y + z, a3 ~ 1, eligible = sim$again == 1)))
spelt <- ~ poly(x, 2) + ns(z, 3) + I((x + 1)^3) + ifelse(x > 0 & !z > 1, x, 0)
cases <- list(
  propensity = run("y", one),
  variance = run("y", one, tie = "variance"),
  constant = run("y", one, tie = 0.3, c0 = 0.02, scale = 1),
  minimise = run("y", one, maximize = FALSE, clip = 0.35),
  binary = run("event", one),
  joint = run("y", list(step(~ a * x + bs(z, df = 4), a ~ 1, known = sim$p))),
  spellings = run("y", list(step(spelt, a ~ scale(x) + factor(g)))),
  rule = run("y", list(step(~ x + z + g, a ~ x + z, rule = ~x))),
  survey = run("y", one, unit = sim$site, weights = sim$w),
  two_propensity = run("y2", two),
  two_variance = run("y2", two, tie = "variance"),
  two_constant = run("y2", two, tie = 0.5, maximize = FALSE),
  two_eligible = run("y3", some, tie = "variance"),
  smooth = run("y", list(step(~ s(x) + z, a ~ s(x)))),
  smooth_binary = run("event", list(step(~ s(x, k = 5), a ~ x))),
  smooth_two = run("y2", list(step(~ s(x), a ~ x), step(~ y + s(z), a2 ~ 1))),
  actg = run("cd420", list(step(~ age + cd40, arms ~ age)), actg),
  smooth_actg = run("cd420", list(step(~ s(age), arms ~ 1)), actg)
)

figures <- lapply(cases, function(case) {
  data.frame(case[1:4], h1 = case$bandwidth[1], h2 = case$bandwidth[2])
})
store(cbind(case = names(cases), do.call(rbind, figures)), "reference.csv")
# ACTG175's scores would give its rows away, and those are not ours to copy.
rowwise <- cases[!grepl("actg|smooth", names(cases))]
store(signif(sapply(rowwise, `[[`, "scores"), 10), "reference_scores.csv")
writeLines(
  c(R.version.string, paste("mgcv", utils::packageVersion("mgcv"))),
  file.path(folder, "versions.txt")
)
