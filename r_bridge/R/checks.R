#' What a fit checked
#'
#' Every check that applies to the analysis, whether it passed or not. In a small
#' trial a pass proves little. Of imputations, a check fails if it does so in half.
#'
#' @param fit A fit from [otr_value()] or [dtr_value()].
#' @return A data frame with a row for each `check`. `measure` says what its `figure`
#'   is, and `limit` where it fails. A chi-square test also has its `statistic` and
#'   `df`. A failure's `message` is left out of the warnings if another explains it.
#' @examplesIf python_ready()
#' checks(otr_value(len ~ dose, supp ~ 1, ToothGrowth, seed = 1))
#' @export
checks <- function(fit) ask("checks", list(fit = python_fit(fit)))
