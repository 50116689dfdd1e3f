"""The steps from a file to a panel: sheets of text, the tables in them, their layout, and assembly."""
