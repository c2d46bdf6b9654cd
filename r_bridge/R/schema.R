# The few keywords of JSON Schema that inst/rule.schema.json uses.

json_types <- function(value) {
  switch(typeof(value),
    "NULL" = "null",
    logical = "boolean",
    character = "string",
    list = if (is.null(names(value))) "array" else "object",
    c("number", if (value == round(value)) "integer")
  )
}

keeps_to <- function(value, shape) {
  types <- json_types(value)
  allowed <- function(keyword, holds) is.null(shape[[keyword]]) || holds
  if (!allowed("type", any(types %in% shape[["type"]]))) {
    return(FALSE)
  }
  is_listed <- allowed("enum", is.character(value) && value %in% shape[["enum"]])
  is_listed && switch(types[1],
    number = all(value >= shape[["minimum"]], value <= shape[["maximum"]]),
    string = allowed("pattern", grepl(shape[["pattern"]], value)),
    array = all(length(value) >= shape$minItems, length(value) <= shape$maxItems),
    object = all(
      shape[["required"]] %in% names(value), names(value) %in% names(shape$properties)
    ),
    TRUE
  )
}

check_shape <- function(value, shape, definitions, path) {
  if (!is.null(shape[["$ref"]])) shape <- definitions[[basename(shape[["$ref"]])]]
  if (!keeps_to(value, shape)) damaged(path, " is not as its format has it")
  for (at in seq_along(if (is.list(value)) value)) {
    key <- names(value)[at]
    if (is.null(key)) {
      items <- shape[["items"]]
      inner <- if (is.null(names(items))) items[[at]] else items
      check_shape(value[[at]], inner, definitions, paste0(path, "[", at - 1, "]"))
    } else {
      inner <- shape$properties[[key]]
      check_shape(value[[at]], inner, definitions, paste0(path, ".", key))
    }
  }
}
