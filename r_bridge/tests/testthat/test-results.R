needs_python()

trial <- make_trial()
fit <- quick(y ~ s(x) + g)

test_that("the accessors agree with R's own Wald interval and test", {
  expect_equal(confint(fit, level = 0.9)[1, ], confint.default(fit, level = 0.9)[1, ])
  expect_equal(confint(fit)["value", ], confint.default(fit)["value", ])
  expect_identical(nobs(fit), 200L)
  expect_equal(mean(fit$scores), unname(coef(fit)))
  z <- (fit$estimate - 0.4) / fit$std_error
  expect_equal(test_value(fit, 0.4, "less")$p.value, pnorm(z))
  expect_equal(tidy(fit, null = 0.4)$p.value, 2 * pnorm(-abs(z)))
  expect_equal(glance(fit)[c("repeats", "nobs")], list2DF(list(
    repeats = 2, nobs = 200L
  )))
  expect_output(print(fit), "95% conservative")
  expect_output(print(summary(fit, level = 0.8)), "80% Wald")
  expect_refusal(tidy(fit, conf.levl = 0.9), "conf.levl")
})

test_that("a rule is the same as a formula, a function or a vector", {
  table <- compare_rules(fit, list(
    ~ x > 0,
    f = function(data) data$x > 0, v = as.integer(trial$x > 0), one = 1
  ))
  values <- setNames(table$estimate, table[[1]])
  expect_equal(unname(values[c("f", "v")]), rep(values[["x > 0"]], 2))
  expect_equal(values[["one"]], values[["treat all"]])
  expect_equal(values[["observed care"]], mean(trial$y))
  expect_refusal(compare_rules(fit, function(data) data$y > 0), "without y")
})

test_that("a subgroup's value is the mean of its scores", {
  expect_equal(
    subgroups(fit, ~ x > 0)$estimate,
    as.vector(tapply(fit$scores, trial$x > 0, mean))
  )
})

test_that("each plot draws, and leaves the device's settings alone", {
  pdf(NULL)
  on.exit(dev.off())
  margins <- par("mar")
  for (kind in c("decision", "overlap", "compare", "sensitivity", "contrast")) {
    expect_silent(plot(fit, kind))
    expect_identical(par("mar"), margins)
  }
  expect_equal(par("usr")[1:2], extendrange(trial$x, f = 0.04), tolerance = 0.1)
})

test_that("errors and warnings are classed conditions, in R's spelling", {
  expect_refusal(quick(y ~ X), "'x', differs only in case")
  slipped <- transform(trial, a = replace(a, 1, 2))
  expect_refusal(quick(data = slipped), "subset\\(data, a %in% c\\(0, 1")
  trial$g[1:20] <- "North "
  expect_warning(quick(y ~ g, data = trial), "North", class = "otrinfer_warning")
})
