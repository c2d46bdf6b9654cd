needs_python()

trial <- make_trial(600)
trial$arm <- factor(trial$a, 0:1, c("none", "it's \\ \"so\""))
trial$x[1:40] <- NA
trial$y <- trial$y + 2 * trial$a * (trial$g == "west")
fit <- quick(y ~ x + g, arm ~ 1, trial, missing = "indicator")

test_that("a tree predicts what its expression gives, also after saving", {
  tree <- rule_tree(fit, ~ x + g)
  expect_identical(levels(predict(tree)), levels(trial$arm))
  expect_identical(as.character(predict(tree)), eval(str2lang(tree$expression), trial))
  expect_identical(predict(unserialize(serialize(tree, NULL)), trial), predict(tree))
  expect_identical(sum(tidy(tree)$n), 600)
  expect_warning(
    values <- compare_rules(fit, list(tree = tree$expression))$estimate, "too good"
  )
  expect_equal(values[5], tree$apparent)
  expect_output(print(tree), "honest value")
  pdf(NULL)
  on.exit(dev.off())
  expect_silent(plot(tree))
})

test_that("a tree stored in format 1 opens whole", {
  tree <- readRDS(test_path("stored", "tree_format_1.rds"))
  expect_identical(tree$format, 1L)
  expect_equal(predict(tree), eval(str2lang(tree$expression), tree$fit$inputs$data))
})

test_that("costs and budgets are named by arm", {
  plain <- make_trial()
  net <- transform(plain, y = y - 0.3 * a)
  expect_same(quick(data = plain, cost = c("1" = 0.3)), quick(data = net))
  table <- under_budget(fit, c(0.2, 1))
  expect_equal(table$estimate[2], fit$sharpened_estimate)
  doubled <- under_budget(fit, 0.4, setNames(2, levels(trial$arm)[2]))
  expect_equal(doubled$estimate, table$estimate[1], tolerance = 1e-6)
  expect_equal(mean(predict(quick(), budget = 0.25)), 0.25)
  pdf(NULL)
  on.exit(dev.off())
  expect_silent(plot(fit, "budget"))
})

test_that("a tree stored in format 1 predicts for new rows, and is known again", {
  tree <- readRDS(test_path("stored", "tree_format_1.rds"))
  new <- tree$fit$inputs$data[1:20, ]
  expect_equal(predict(tree, new), eval(str2lang(tree$expression), new))
  expect_warning(compare_rules(tree$fit, tree), "too good")
})

test_that("a tree stored in format 2 opens whole", {
  tree <- readRDS(test_path("stored", "tree_format_2.rds"))
  expect_identical(tree$format, 2L)
  expect_identical(
    as.character(predict(tree, trial)), eval(str2lang(tree$expression), trial)
  )
  expect_identical(predict(tree), predict(tree, trial))
  tree$format <- 99L
  expect_refusal(predict(tree), "later release")
})

test_that("a saved tree holds no column of the data", {
  named <- transform(make_trial(), name = "somebody")
  named$x[3] <- NA
  tree <- rule_tree(quick(data = named, missing = "drop"), c("x", "g"))
  bytes <- serialize(tree, NULL)
  expect_length(grepRaw("somebody", bytes), 0)
  outcome <- writeBin(named$y[1], raw(), endian = "big")
  expect_length(grepRaw(outcome, bytes, fixed = TRUE), 0)
  arms <- predict(unserialize(bytes))
  expect_identical(arms[-3], predict(tree, named[-3, ]))
  expect_identical(arms[3], NA_integer_)
  expect_identical(predict(tree, as.list(named[1, ])), arms[1])
})

test_that("a tree on expressions is still R code", {
  data <- transform(make_trial(600), y = y + 3 * a * sign(x * (count - 5.5)))
  tree <- rule_tree(quick(data = data), ~ I(x * (count - 5.5)) + factor(count %% 3))
  expect_match(tree$expression, "x * (count - 5.5) <=", fixed = TRUE)
  expect_equal(eval(str2lang(tree$expression), data), predict(tree))
})
