# The values that pass to and from Python. otrinfer/rlink/wire.py is the other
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

pack_levels <- function(x) {
  levels <- if (is.factor(x)) levels(x) else unique(as.vector(x))
  levels <- levels[!is.na(levels)]
  codes <- match(as.character(x), levels)
  codes[is.na(x)] <- NA
  kind <- if (is.factor(x)) "factor" else "character"
  c(pack_numbers(kind, codes), list(text = pack_text(levels)))
}

is_plain_vector <- function(x) {
  plain <- typeof(x) %in% c("double", "integer", "logical")
  plain && NCOL(x) == 1 && !inherits(x, "integer64")
}

encode_column <- function(x) {
  if (inherits(x, c("Date", "POSIXt", "difftime"))) {
    return(list(kind = "date", length = length(x)))
  }
  if (is.factor(x) || (is.character(x) && NCOL(x) == 1)) {
    return(pack_levels(x))
  }
  if (!is_plain_vector(x)) {
    return(list(kind = "other", class = class(x)[1], length = NROW(x)))
  }
  values <- as.vector(unclass(x))
  values[is.na(x)] <- NA
  pack_numbers(typeof(x), if (is.logical(x)) as.integer(values) else values)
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
    frame = list2DF(named()),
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
