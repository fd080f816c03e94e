"""The one way in for a plant's files. Every row is accounted for, and a doubt stops the command.

`tables` turns a file into rows of text. `columns` finds the header and what each column is for,
`rows` reads the parts, and `intake` joins the files into a `Log`: `read_log` for the parts that
arrived at a line, and `read_shelves` for those at hand. `values` reads what matings earn.
"""
