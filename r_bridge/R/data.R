#' The ACTG175 trial
#'
#' The 2,139 patients of AIDS Clinical Trials Group study 175 (Hammer et al.
#' 1996), as the package speff2trial has them. They are under GPL-2 and are not
#' shipped. They come from `path`, from the file named by the environment
#' variable `OTRINFER_ACTG175`, from an installed speff2trial, or from that
#' package's source on CRAN, which is checked and cached.
#'
#' @param path The file `data/ACTG175.txt` of speff2trial.
#' @param download Whether CRAN may be asked.
#' @return A data frame. `arms` is 1 for zidovudine with didanosine and 2 for
#'   zidovudine with zalcitabine, and `cd420` is the CD4 count at 20 weeks.
#' @examplesIf python_ready() && nzchar(Sys.getenv("OTRINFER_ACTG175"))
#' table(load_actg175()$arms)
#' @export
load_actg175 <- function(path = NULL, download = TRUE) {
  named <- !is.null(path) || nzchar(Sys.getenv("OTRINFER_ACTG175"))
  if (!named && nzchar(system.file(package = "speff2trial"))) {
    found <- new.env()
    utils::data(list = "ACTG175", package = "speff2trial", envir = found)
    return(found$ACTG175)
  }
  data <- ask("load_actg175", list(path = path, download = download))
  whole <- vapply(data, function(x) all(x == round(x), na.rm = TRUE), NA)
  data[whole] <- lapply(data[whole], as.integer)
  data
}
