# The values that pass to and from Python. otrinfer/r/wire.py is the other
# end, and says why reticulate's own conversion is not used.

# In the C locale, text that is already UTF-8 carries no mark to say so.
as_utf8 <- function(x) {
  info <- l10n_info()
  if (!info$MBCS && !info$`Latin-1`) {
    unmarked <- Encoding(x) == "unknown" & validUTF8(x)
    Encoding(x[unmarked]) <- "UTF-8"
  }
  enc2utf8(x)
}

# Names and labels as Python reads them: in one Unicode form, with no spaces around.
plain_text <- function(x) {
  distinct <- unique(x[!is.na(x)])
  ask("plain", list(texts = as.list(distinct)))[match(x, distinct)]
}

pack_text <- function(x) {
  x <- as.character(x)
  if (length(x) == 0) raw() else writeBin(as_utf8(x), raw(), useBytes = TRUE)
}

unpack_text <- function(bytes) {
  x <- readBin(bytes, "character", sum(bytes == 0))
  Encoding(x) <- "UTF-8"
  x
}

pack_numbers <- function(kind, x) {
  list(kind = kind, bytes = writeBin(x, raw(), endian = "little"))
}

# A level that is NA, as addNA() makes, is a level like any other.
level_text <- function(x) {
  if (!is.factor(x)) {
    return(as.character(unclass(x)))
  }
  named <- levels(x)
  if (anyNA(named)) named <- make.unique(c(named[!is.na(named)], "<NA>"))[
    rank(is.na(named), ties.method = "first")
  ]
  structure(named[as.integer(x)], levels = named)
}

pack_levels <- function(x) {
  text <- level_text(x)
  text[is.na(x) | declared_missing(x)] <- NA
  levels <- if (is.factor(x)) levels(text) else unique(text[!is.na(text)])
  kind <- if (is.factor(x)) "factor" else "character"
  if (is.ordered(x)) kind <- "ordered"
  c(pack_numbers(kind, match(text, levels)), list(text = pack_text(levels)))
}

# The codes that SPSS declares missing. is.na() knows them only if haven is loaded.
declared_missing <- function(x) {
  values <- as.vector(unclass(x))
  ends <- attr(x, "na_range", exact = TRUE)
  coded <- values %in% attr(x, "na_values", exact = TRUE)
  if (length(ends) == 2) coded <- coded | (values >= ends[1] & values <= ends[2])
  coded %in% TRUE
}

value_labels <- function(x) {
  codes <- attr(x, "labels", exact = TRUE)
  if (is.atomic(codes) && !is.null(names(codes))) {
    list(labels = encode(as.list(codes[!is.na(codes)])))
  }
}

is_plain_vector <- function(x) {
  plain <- typeof(x) %in% c("double", "integer", "logical")
  plain && NCOL(x) == 1 && !inherits(x, "integer64")
}

encode_column <- function(x) {
  if (inherits(x, c("Date", "POSIXt", "difftime"))) {
    kind <- if (inherits(x, "difftime")) "duration" else "date"
    return(list(kind = kind, length = length(x)))
  }
  if (is.factor(x) || (is.character(x) && NCOL(x) == 1)) {
    return(c(pack_levels(x), value_labels(x)))
  }
  if (!is_plain_vector(x)) {
    class <- if (is.matrix(x)) "matrix" else class(x)[1]
    return(list(kind = "other", class = class, length = NROW(x)))
  }
  values <- as.vector(unclass(x))
  values[is.na(x) | declared_missing(x)] <- NA
  if (is.logical(x)) values <- as.integer(values)
  c(pack_numbers(typeof(x), values), value_labels(x))
}

# A fit in the wrong place must not carry its data into a message.
is_foreign <- function(x) {
  is.list(x) && is.object(x) && !inherits(x, c("otrinfer_spec", "AsIs"))
}

encode <- function(x) {
  if (is.null(x)) {
    NULL
  } else if (inherits(x, "python.builtin.object")) {
    list(kind = "python", object = x)
  } else if (is.data.frame(x)) {
    list(
      kind = "frame", text = pack_text(names(x)), length = nrow(x),
      items = unname(lapply(x, encode_column))
    )
  } else if (is_foreign(x)) {
    list(kind = "other", class = class(x)[1], length = 1L)
  } else if (is.list(x)) {
    list(
      kind = if (is.null(names(x))) "list" else "dict",
      text = pack_text(names(x)), items = unname(lapply(x, encode))
    )
  } else if (is.matrix(x) && is.numeric(x) && ncol(x) > 1) {
    list(kind = "matrix", rows = nrow(x), values = encode_column(as.double(x)))
  } else {
    encode_column(x)
  }
}

decode <- function(message) {
  if (is.null(message)) {
    return(NULL)
  }
  read <- function(type, size) {
    count <- length(message$bytes) / size
    readBin(message$bytes, type, count, endian = "little")
  }
  named <- function() {
    stats::setNames(lapply(message$items, decode), unpack_text(message$text))
  }
  switch(message$kind,
    frame = with_print(list2DF(named()), unpack_text(message$printed)),
    dict = named(),
    list = lapply(message$items, decode),
    character = c(NA, unpack_text(message$text))[read("integer", 4) + 2],
    logical = as.logical(read("double", 8)),
    double = {
      values <- read("double", 8)
      replace(values, is.nan(values), NA)
    }
  )
}
