"""Tables, as text or in workbooks. `layouts` finds the table in a file, and is the place to start.

`cells` and `workbook` cut a file into cells, and `names` and `numbers` read one cell. `edges` and `square`
make a graph of each layout, and `writing` makes a table of a graph.
"""
