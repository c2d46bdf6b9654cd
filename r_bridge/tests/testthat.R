library(testthat)
library(otrinfer)

results <- as.data.frame(test_check("otrinfer"))
if (nzchar(Sys.getenv("OTRINFER_REQUIRE_R")) && any(results$skipped)) {
  stop("Skipped: ", toString(results$test[results$skipped]))
}
