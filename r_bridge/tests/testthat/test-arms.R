needs_python()

trial <- make_trial(600)
arms <- c("usual", "low", "high")
trial$arm <- factor(sample(arms, 600, TRUE), arms)
trial$y <- (as.integer(trial$arm) - 2) * trial$x + rnorm(600)
fit <- quick(y ~ x, arm ~ 1, trial)

test_that("three arms keep their labels and their order", {
  expect_identical(as.character(fit$arms), levels(trial$arm))
  new <- data.frame(x = c(-2, 2))
  expect_identical(predict(fit, new), factor(c("usual", "high"), levels(trial$arm)))
  means <- sapply(split(trial, trial$arm), function(arm) predict(lm(y ~ x, arm), new))
  contrasts <- predict(fit, new, type = "contrast")
  expect_equal(as.matrix(contrasts), means[, -1] - means[, 1], ignore_attr = TRUE)
  expect_named(contrasts, c("low", "high"))
  expect_same(quick(y ~ x, arm ~ 1, trial, reference = "high"), fit)
})

test_that("the report, the gain, the effects and the scores agree", {
  table <- report_table(fit)
  scores <- arm_scores(fit)
  expect_identical(colnames(scores), levels(trial$arm))
  expect_equal(table$estimate[1:4], unname(c(colMeans(scores), fit$sharpened_estimate)))
  expect_equal(table$conf.low[4], confint(fit, kind = "conservative")[1])
  gain <- tailoring_gain(fit)
  expect_equal(gain$estimate, table$estimate[4] - max(table$estimate[1:3]))
  expect_equal(c(confint(gain)), c(table$conf.low[5], table$conf.high[5]))
  effects <- arm_effects(fit, "low")
  expect_identical(effects$term, c("usual", "high"))
  expect_equal(effects$estimate, table$estimate[c(1, 3)] - table$estimate[2])
  expect_lt(report_table(fit, 0.8)$conf.high[1], table$conf.high[1])
})

test_that("a table prints little until it is changed", {
  table <- compare_rules(fit, ~ ifelse(x > 0, "high", "usual"))
  expect_true(all(nchar(capture.output(table)) < 80))
  expect_output(print(table[1:2, ]), "gain.conservative.low")
  table$rule[1] <- "mine"
  expect_output(print(table), "mine")
  expect_false(any(grepl("p.value", capture.output(tidy(fit)))))
  expect_output(print(subgroups(fit, ~flag)), "Rows +The fit.s rule")
})

test_that("propensities are named by arm, as numbers or as columns", {
  trial$p <- 1 / 3
  thirds <- c(usual = 1, low = 1, high = 1) / 3
  expect_same(
    quick(y ~ x, arm ~ 1, trial, propensity = list(low = ~p, high = "p", usual = 1 / 3)),
    quick(y ~ x, arm ~ 1, trial, propensity = thirds)
  )
  expect_refusal(quick(y ~ x, arm ~ 1, trial, propensity = 0.3), "named list")
  codes <- transform(trial, arm = as.integer(arm))
  expect_same(
    quick(y ~ x, arm ~ 1, codes, propensity = setNames(thirds, 1:3)),
    quick(y ~ x, arm ~ 1, trial, propensity = thirds)
  )
})

test_that("the options may depend on response", {
  trial$next_arm <- ifelse(trial$flag, "stay", c("add", "switch")[trial$a2 + 1])
  stages <- list(stage(~x, a ~ 1), stage(~x, next_arm ~ 1, choices_by = ~flag))
  staged <- dtr_value("final", stages, trial, repeats = 2, seed = 1)
  expect_identical(predict(staged, stage = 2) == "stay", trial$flag)
  expect_identical(nrow(report_table(staged)), 6L)
  expect_identical(nrow(arm_effects(staged)), 3L)
})

test_that("every plot draws three arms", {
  pdf(NULL)
  on.exit(dev.off())
  for (kind in c("contrast", "decision", "overlap", "compare", "report")) {
    expect_silent(chart <- plot(fit, kind))
  }
  expect_identical(rev(chart$y_names), report_table(fit)$term[1:4])
})
