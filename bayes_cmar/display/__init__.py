"""How results look: plot style, tables, wording and the HTML page."""
