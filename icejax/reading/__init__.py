"""Reading `Intervals` from files and data frames.

A file (files) becomes a `TextGrid` (decoding, grid, workbook), in which the column names and the
data are found (header, names, body). That, or a data frame (frames), is a `Table`. Its cells are
then converted (plain, bulk, numerals, labels, written, bins, dates) and joined (assemble).
"""
