"""Logs and tables of values, as plants keep them. What is unclear gets a message, not a guess.

`table_files` turns a file into rows of text. `columns` finds the header and what each column is
for, `rows` reads the rows, and `log_files` puts the halves in order as a `Log`. `values` reads a
table of what matings earn.
"""
