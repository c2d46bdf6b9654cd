# The text of a saved rule. otrinfer/results/saving/files.py writes it, and
# inst/rule.schema.json defines it. Nothing here needs Python.

file_format <- 2
most_bytes <- 2e6
most_nesting <- 64

damaged <- function(...) {
  refuse("The saved rule is damaged: ", ..., ". Get a fresh copy, or save it again.")
}

as_path <- function(path) {
  if (!is.character(path) || length(path) != 1 || is.na(path) || !nzchar(path)) {
    refuse("path must be the name of one file.")
  }
  # From the root, so that R cannot take it for a URL or for "stdin".
  path <- path.expand(path)
  if (file.exists(path)) {
    return(normalizePath(path))
  }
  file.path(normalizePath(dirname(path), mustWork = FALSE), basename(path))
}

# Write beside the file and then take its place, so a failure leaves it as it was.
write_whole <- function(path, bytes) {
  path <- as_path(path)
  partial <- tempfile(".otrinfer-", dirname(path))
  on.exit(unlink(partial))
  fail <- function(condition) {
    refuse(
      "Cannot write ", sQuote(path, FALSE), ": ", conditionMessage(condition),
      ". Any earlier file is unchanged. Choose a folder that exists, may be ",
      "written to and has room."
    )
  }
  failure <- tryCatch(
    {
      writeBin(bytes, partial)
      if (file.size(partial) != length(bytes)) stop("only a part was written")
      if (file.exists(path)) Sys.chmod(partial, file.mode(path), use_umask = FALSE)
      if (!file.rename(partial, path)) stop("it cannot be replaced")
    },
    warning = identity,
    error = identity
  )
  if (inherits(failure, "condition")) fail(failure)
}

read_bytes <- function(path) {
  path <- as_path(path)
  if (!utils::file_test("-f", path) || file.access(path, 4) != 0) {
    refuse(
      "There is no file ", sQuote(path, FALSE), " that can be read. Check its name ",
      "and its folder."
    )
  }
  size <- file.size(path)
  if (size > most_bytes) {
    refuse(
      "The file is too large for a saved rule, whose limit is 2,000,000 bytes. ",
      "Check that it is the right one."
    )
  }
  if (size == 0) raw() else readBin(path, "raw", size)
}

as_json_text <- function(bytes) {
  if (identical(bytes[1:3], as.raw(c(0xef, 0xbb, 0xbf)))) bytes <- bytes[-(1:3)]
  text <- if (all(bytes != 0)) rawToChar(bytes)
  if (is.null(text) || !validUTF8(text)) damaged("it is not text in UTF-8")
  Encoding(text) <- "UTF-8"
  text
}

nesting <- function(text) {
  unescaped <- gsub("\\\\.", "", text, perl = TRUE, useBytes = TRUE)
  bytes <- as.integer(charToRaw(unescaped))
  outside_strings <- bytes[cumsum(bytes == utf8ToInt("\"")) %% 2 == 0]
  opens <- outside_strings %in% utf8ToInt("[{")
  closes <- outside_strings %in% utf8ToInt("]}")
  max(0, cumsum(opens - closes))
}

# The values alone, so that line endings, spacing and the order of keys do not count.
pieces <- function(value) {
  if (is.list(value)) {
    keys <- names(value)
    if (is.null(keys)) {
      return(c(charToRaw("["), unlist(lapply(value, pieces)), charToRaw("]")))
    }
    pair <- function(at) c(pieces(keys[at]), pieces(value[[at]]))
    pairs <- lapply(order(keys, method = "radix"), pair)
    return(c(charToRaw("{"), unlist(pairs), charToRaw("}")))
  }
  switch(typeof(value),
    "NULL" = charToRaw("0"),
    logical = charToRaw(if (value) "T" else "F"),
    character = c(charToRaw("s"), charToRaw(value), as.raw(0)),
    c(charToRaw("n"), writeBin(value + 0, raw(), endian = "little"))
  )
}

checksum <- function(document) {
  scratch <- tempfile()
  on.exit(unlink(scratch))
  writeBin(pieces(document[names(document) != "checksum"]), scratch)
  unname(tools::md5sum(scratch))
}

read_document <- function(text) {
  if (nesting(text) > most_nesting) damaged("it is nested more than 64 deep")
  document <- tryCatch(jsonlite::parse_json(text), condition = function(e) {
    damaged("it is not complete JSON")
  })
  is_ours <- !is.null(names(document)) && identical(document[["file"]], "otrinfer rule")
  if (!is_ours) {
    refuse("The file is not a rule that otrinfer saved. Check that it is the right one.")
  }
  if (is.numeric(document[["format"]]) && document[["format"]] > file_format) {
    refuse(
      "The rule was saved by a later release of otrinfer, in a newer format than ",
      file_format, ". Upgrade otrinfer."
    )
  }
  if (!identical(document[["checksum"]], checksum(document))) {
    damaged("it has changed since it was saved, as its checksum shows")
  }
  schema <- jsonlite::read_json(system.file("rule.schema.json", package = "otrinfer"))
  check_shape(document, schema, schema$definitions, "$")
  document
}
