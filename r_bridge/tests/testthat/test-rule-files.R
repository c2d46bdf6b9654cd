specimen <- function(name) test_path("stored", paste0("saved_", name, "_format_1.json"))
rows <- utils::read.csv(test_path("stored", "saved_format_1.csv"), na.strings = "")

as_file <- function(bytes) {
  path <- tempfile()
  writeBin(if (is.raw(bytes)) bytes else charToRaw(bytes), path)
  path
}

test_that("files of format 1 open whole", {
  rule <- load_rule(specimen("rule"))
  expect_identical(predict(rule, rows), rows$rule)
  contrasts <- predict(rule, rows, type = "contrast")
  expect_equal(contrasts, rows[c("pill", "sham")], tolerance = 1e-10)
  expect_output(print(rule), "honest value")
  expect_identical(predict(load_rule(specimen("tree")), rows), rows$tree)
  expect_refusal(predict(rule), "keeps no rows")
})

test_that("new rows are checked against the file", {
  for (rule in lapply(specimen(c("rule", "tree")), load_rule)) {
    expect_refusal(predict(rule, rows[names(rows) != "kg"]), "no column 'kg'")
    expect_refusal(predict(rule, transform(rows, g = "s")), "never saw")
    expect_refusal(predict(rule, transform(rows, kg = "heavy")), "text or a factor")
    expect_refusal(predict(rule, transform(rows, kg = NA)), "missing in")
    expect_warning(predict(rule, transform(rows, kg = 2.2 * kg)), "another unit")
    recoded <- transform(rows, sex = sex + 1)
    expect_warning(try(predict(rule, recoded), silent = TRUE), "coding has changed")
    expect_identical(predict(rule, transform(rows, g = factor(g))), predict(rule, rows))
  }
})

test_that("any damage is refused, or changes nothing", {
  whole <- readBin(specimen("tree"), "raw", 1e5)
  set.seed(1)
  junk <- c(charToRaw("0123456789\"[]{},x\\"), as.raw(c(0, 255)))
  outcomes <- unlist(lapply(sample(length(whole) - 2, 60), function(at) {
    lapply(list(whole[seq_len(at)], replace(whole, at, sample(junk, 1))), function(x) {
      tryCatch(
        if (identical(predict(load_rule(as_file(x)), rows), rows$tree)) "same" else "not",
        otrinfer_error = function(e) "refused"
      )
    })
  }))
  expect_false("not" %in% outcomes)
  expect_gt(mean(outcomes == "refused"), 0.9)
})

test_that("another file is refused by name", {
  expect_refusal(load_rule(as_file(strrep(" ", 2e6 + 1))), "too large")
  expect_refusal(load_rule(as_file(strrep("[", 1e6))), "nested more than")
  expect_refusal(load_rule(as_file("[1]")), "not a rule")
  expect_refusal(load_rule(as_file('{"file": "otrinfer rule", "format": 3}')), "later")
  expect_refusal(load_rule(tempdir()), "no file")
})

test_that("a forged checksum runs no code, and passes no wrong shape", {
  forged <- function(change) {
    document <- change(jsonlite::read_json(specimen("tree")))
    text <- function(x) jsonlite::toJSON(x, auto_unbox = TRUE, null = "null")
    document$checksum <- checksum(jsonlite::parse_json(text(document)))
    load_rule(as_file(text(document)))
  }
  expect_s3_class(forged(identity), "otr_tree")
  trace <- tempfile()
  expect_refusal(forged(function(x) {
    x$tree$decision$steps <- list(call = "dir.create", of = list(trace))
    x
  }), "unknown function")
  expect_false(file.exists(trace))
  expect_refusal(forged(function(x) replace(x, "rows", "many")), "rows is not as")
})

test_that("a failed save leaves the earlier file whole", {
  folder <- tempfile()
  dir.create(file.path(folder, "taken"), recursive = TRUE)
  rule <- load_rule(specimen("rule"))
  expect_refusal(save_rule(rule, file.path(folder, "taken")), "Cannot write")
  expect_refusal(save_rule(rule, file.path(folder, "absent", "r.json")), "Cannot write")
  path <- save_rule(rule, file.path(folder, "rule.json"))
  expect_refusal(save_rule("x > 0", path), "must come from")
  expect_identical(load_rule(path), rule)
  expect_setequal(dir(folder, all.files = TRUE, no.. = TRUE), c("taken", "rule.json"))
})

needs_python()

test_that("a rule that R learnt is the same once loaded, and is validated", {
  trial <- make_trial(800)
  trial$a <- factor(trial$a, labels = c("pill", "drip"))
  trial$y <- trial$y + (trial$a == "drip") * ((trial$g == "west") - trial$flag)
  first <- quick(y ~ x + g + flag, data = trial[1:400, ])
  second <- quick(y ~ x, data = trial[-(1:400), ])
  grDevices::pdf(NULL)
  on.exit(grDevices::dev.off())
  for (rule in list(rule_tree(first), learn_rule(first))) {
    loaded <- load_rule(save_rule(rule, tempfile()))
    expect_identical(predict(loaded, trial), predict(rule, trial))
    expect_equal(tidy(loaded), tidy(rule))
    expect_identical(plot(loaded), plot(rule))
    found <- validate_rule(second, loaded)
    expect_identical(found, validate_rule(second, rule))
    given <- as.integer(predict(rule, trial[-(1:400), ]))
    expect_equal(found$estimate, mean(arm_scores(second)[cbind(1:400, given)]))
    expect_equal(found$estimate, rev(compare_rules(second, loaded)$estimate)[1])
    expect_identical(tidy(found)$arm, factor(c("pill", "drip"), c("pill", "drip")))
    expect_true(glance(found)$works)
    expect_identical(plot(found)$x_label, "Predicted")
    expect_warning(validate_rule(first, loaded), "same rows")
  }
  expect_identical(glance(loaded), glance(rule))
  expect_identical(loaded$importance, rule$importance)
  for (type in c("contrast", "explain")) {
    person <- trial[1, ]
    expect_equal(predict(loaded, person, type), predict(rule, person, type))
  }
})

test_that("a stored rule of format 2 and tree of format 3 predict, and can be saved", {
  for (name in c("rule_format_2.rds", "tree_format_3.rds")) {
    stored <- readRDS(test_path("stored", name))
    expect_identical(predict(stored, make_trial()), predict(stored))
    loaded <- load_rule(save_rule(stored, tempfile()))
    expect_equal(predict(loaded, make_trial()), predict(stored))
  }
  older <- readRDS(test_path("stored", "tree_format_2.rds"))
  expect_refusal(save_rule(older, tempfile()), "earlier release")
})
