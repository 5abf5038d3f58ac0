"""Limits on the size of input, set well above real use. The manual states each one."""

FILE_BYTES = 500_000_000  # on disk, and again once unpacked
WORKBOOK_BYTES = 200_000_000  # unpacked; a workbook is read cell by cell
R_BYTES = 100_000_000  # unpacked; R's text is read string by string
PARSER_BYTES = 2_000_000_000  # of memory, for the process that parses a workbook or a Stata, SPSS or SAS file
PARSER_SECONDS = 120  # for that process, and as much again for every 10 MB
ROWS = 5_000_000
COLUMNS = 20_000
CELLS = 50_000_000  # rows × columns of a file, and rows × terms of a design matrix
SPAN = 10_000  # steps from the first period to the last
FORMULA_CHARACTERS = 10_000
FORMULA_DEPTH = 50  # nested operations within one term
TERMS = 2_000  # columns of one design matrix
LEVELS = 1_000  # of one categorical term
FRACTIONAL_LEVELS = 50  # of a categorical term whose values are not whole numbers
