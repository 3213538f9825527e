"""Reading `Intervals` from files and data frames.

A file (files) becomes a `TextGrid` (decoding, grid, workbook), in which the column names and the
data are found (header, names, choosing, body). That, or a data frame (frames), is a `Table`. Its
totals are left out (totals), and its cells are converted (converting, with plain, bulk, numerals,
labels, written, bins, dates and flags), joined (assemble) and checked (unused). The command line
also takes groups and covariates from it (others).
"""
