# The bundled data, and the writing of reference cases as JSON.
suppressMessages({library(ordinal); library(jsonlite)})
read <- function(name) read.csv(file.path("../../ordmod/datasets/data", paste0(name, ".csv")), stringsAsFactors = TRUE)
wine <- transform(read("wine"), rating = ordered(rating))
mental <- transform(read("mental_health"), status = ordered(status))
insomnia <- transform(read("insomnia"), severity = ordered(severity))
arthritis <- transform(read("arthritis"), improved = ordered(improved, c("no", "some", "marked")))
cases <- list()
add <- function(id, source, data, formula, options, names, params, bse = NULL, llf = NULL, fit = NULL, ...) {
  case <- list(source = source, data = data, formula = formula, options = options, fit = fit, llf = llf,
               params = as.list(setNames(params, names)), bse = if (!is.null(bse)) as.list(setNames(bse, names)), ...)
  cases[[id]] <<- Filter(Negate(is.null), case)
}
se <- function(fit) sqrt(diag(vcov(fit)))
cuts <- c("1|2", "2|3", "3|4", "4|5")
both <- c("temp[T.warm]", "contact[T.yes]")
write_cases <- function(path) {
  lines <- vapply(names(cases), function(id) sprintf('"%s": %s', id, toJSON(cases[[id]], auto_unbox = TRUE, digits = I(10))), "")
  writeLines(c("{", paste(lines, collapse = ",\n"), "}"), path)
}
