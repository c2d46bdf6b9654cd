needs_python()

test_that("a learnt rule finds the covariate, and its terms are R code for its model", {
  trial <- make_trial(400)
  trial$a <- factor(trial$a, labels = c("pill", "drip"))
  rule <- learn_rule(quick(y ~ x + g + count + flag, data = trial))
  expect_identical(names(rule$importance)[1], "x")
  expect_output(print(rule), "does better than one arm")
  expect_identical(predict(rule), predict(rule, trial))
  expect_identical(levels(predict(rule)), c("pill", "drip"))
  expect_gt(mean((predict(rule) == "drip") == (trial$x > 0)), 0.9)
  expect_equal(predict(rule, type = "contrast"), predict(rule, trial, type = "contrast"))

  person <- list(x = 1, g = "west", count = 4, flag = TRUE)
  terms <- tidy(rule)
  values <- vapply(terms$term[-1], function(x) 1 * eval(str2lang(x), person), 0)
  contrast <- predict(rule, person, type = "contrast")
  expect_equal(sum(terms$drip * c(1, values)), contrast)
  expect_equal(sum(predict(rule, person, type = "explain")$contrast), contrast)

  expect_equal(tidy(rule, "groups", count = 2)$n, c(200, 200))
  expect_refusal(tidy(rule, "groups", count = 11), "from 2 to 10")
  expect_lt(glance(rule)$variation.p.value, 0.01)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(rule)$x_names, as.character(1:4))
  expect_identical(rev(plot(rule, "importance")$y_names)[1], "x")
  expect_identical(plot(rule, "benefit", along = ~flag)$x_names, c("FALSE", "TRUE"))
})

test_that("a rule and a tree keep within a budget, and a rule can be compared", {
  fit <- quick()
  for (learn in list(learn_rule, rule_tree)) {
    rule <- learn(fit, budget = 0.2)
    expect_equal(mean(predict(rule)), rule$spent)
    expect_lte(rule$spent, 0.2)
    expect_gt(rule$estimate, rule$lottery)
  }
  expect_warning(table <- compare_rules(fit, learn_rule(fit)), "too good")
  expect_true("rule" %in% table$rule)
})

test_that("a stored rule of format 1 still predicts what it did", {
  rule <- readRDS(test_path("stored", "rule_format_1.rds"))
  expect_identical(predict(rule, make_trial()), predict(rule))
  expect_equal(predict(rule, make_trial(), type = "contrast"), rule$contrasts)
  expect_output(print(rule), "honest value")
  rule$format <- 99L
  expect_refusal(predict(rule), "later release")
})

test_that("subgroup effects are the means of the arm scores, and draw as a forest", {
  trial <- make_trial(400)
  fit <- quick(data = trial)
  table <- subgroup_effects(fit, ~ g + I(x > 0))
  benefit <- arm_scores(fit) %*% c(-1, 1)
  means <- c(mean(benefit), tapply(benefit, trial$g, mean))
  expect_equal(table$estimate[1:4], unname(means))
  tests <- unique(table[-1, c("p.interaction", "p.adjusted")])
  expect_equal(tests$p.adjusted, stats::p.adjust(tests$p.interaction, "holm"))
  expect_identical(subgroup_effects(fit, c("g", "x > 0"))$estimate, table$estimate)
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  expect_identical(plot(table), plot(fit, "subgroups", by = ~ g + I(x > 0)))
})

test_that("the summary names a missed shape, also after the fit is saved", {
  trial <- make_trial(400)
  trial$y <- trial$a * (trial$x^2 - 4 / 3) + stats::rnorm(400, sd = 0.5)
  fit <- quick(data = trial)
  restored <- function(fit) unserialize(serialize(fit, NULL))
  expect_match(summary(fit), "formula misses")
  expect_match(summary(fit, level = 0.9), "formula misses")
  expect_identical(summary(restored(fit)), summary(fit))
})
