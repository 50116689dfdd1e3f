"""Which of a source's sheets and tables make the panel."""

import re

from bayes_cmar.data.files.across import across_piece
from bayes_cmar.data.files.keys import Filter
from bayes_cmar.data.files.lacking import warn_of_dropped_labels, warn_of_short_lines
from bayes_cmar.data.files.layout import table_piece
from bayes_cmar.data.files.options import Options, find_names, split_names
from bayes_cmar.data.files.pieces import Piece, array_piece, level_keys
from bayes_cmar.data.files.sheets import Sheet
from bayes_cmar.data.files.sources import Part
from bayes_cmar.data.files.tables import Table, find_tables
from bayes_cmar.errors import DataError, SpecificationError
from bayes_cmar.support.alerts import warn_of_data
from bayes_cmar.support.arguments import listing


def choose_pieces(parts: list[Part], options: Options) -> list[Piece]:
    """Lay out one table from each part that has data. Files and sheets become axes if there are several."""
    parts, title = _named_parts(parts, options.table)
    found = [
        find_tables(part.content, options.time_column) if isinstance(part.content, Sheet) else None for part in parts
    ]
    chosen: list[tuple[Part, Table | None]] = []
    for part, tables in zip(parts, found, strict=True):
        if tables is None:
            chosen.append((part, None))
            continue
        siblings = [t for other, own in zip(parts, found, strict=True) if other.file == part.file for t in own or []]
        if not siblings:
            raise DataError(f"{part.origin} has no table of numbers. A table needs a line for each date.")
        if tables := _main_tables(tables, siblings):
            chosen.append((part, _one_table(tables, title)))

    for option in ("time_column", "value_column"):
        if getattr(options, option) is not None and all(table is None for _, table in chosen):
            origin = chosen[0][0].origin
            raise SpecificationError(f"{origin} holds arrays, so it has no {option}. Choose a variable with table.")

    files = [part.file for part, _ in chosen]
    several = {"file": len(set(files)) > 1, "sheet": len(set(files)) < len(files)}
    asked = [*options.sides(several), *options.where]
    # With both dimensions named, further files or sheets can only add dates or series.
    free = not (options.rows_from and options.cols_from)
    outer = [name for name in several if name in asked or (several[name] and free)]
    where, pieces = Filter(options.where), []
    for part, table in chosen:
        piece = None
        if table is not None:
            lay_out = table_piece if table.sheet.across is None else across_piece
            piece = lay_out(table, options, where, room=2 - len(outer))
            if options.keeps_missing and isinstance(part.content, Sheet):
                lines = table.sheet.across or [table.sheet.lines[i] for i in table.body]
                warn_of_short_lines(part.content, lines)
        elif not isinstance(part.content, Sheet):
            piece = array_piece(part.content, part.origin)
        if piece is not None:
            labels = [getattr(part, name) or part.file for name in outer]
            piece.axes[:0] = level_keys(tuple(outer), [[label] for label in labels])
            if narrowed := where.narrow(piece):
                pieces.append(narrowed)
    for name, kept in where.chosen().items():
        if options.keeps_missing:
            warn_of_dropped_labels(name, kept, where.seen[name])
    if not pieces:
        raise DataError(f"No value meets all the conditions of where={options.where}.")
    return pieces


def _named_parts(parts: list[Part], names: list[str] | None) -> tuple[list[Part], str | None]:
    """Apply `table` to sheets, variables or files if it names them, and otherwise return it as a title."""
    if not parts:
        raise DataError("The source holds no files.")
    if names is None:
        return parts, None
    labels = [part.sheet or part.file for part in parts]
    known = list(dict.fromkeys(labels))
    names = split_names(names, known)
    stacked = isinstance(parts[0].content, Sheet) and (len(known) == 1 or not any(part.sheet for part in parts))
    if stacked and len(names) == 1 and names[0].casefold() not in map(str.casefold, known):
        return parts, names[0]
    wanted = [known[k] for k in find_names(names, known, "table")]
    return [part for name in wanted for part, label in zip(parts, labels, strict=True) if label == name], None


def _main_tables(tables: list[Table], siblings: list[Table]) -> list[Table]:
    """Pass over export details and summaries: a few lines, or no dates where the file's data have them."""

    def weight(table: Table) -> tuple[bool, bool]:
        dated = table.time is not None
        return dated and len(table.body) > 1, dated or 5 * len(table.body) > longest

    longest = max(len(table.body) for table in siblings)
    best = max(map(weight, siblings))
    for table in tables:
        if weight(table) < best and (table.time is not None or len(table.body) > 2):
            warn_of_data(f"The numbers from {table.place(0)} on are not a table of series and were left out.")
    return [table for table in tables if weight(table) == best]


def _one_table(tables: list[Table], title: str | None) -> Table:
    sheet = tables[0].sheet
    matches = tables if title is None else _titled(tables, title)
    if title is None and any("CRSP" in note or "Kenneth R. French" in note for note in sheet.notes()):
        matches = (_titled(tables, "value weight returns") or tables)[:1]
    if len(matches) == 1:
        return matches[0]
    menu = "; ".join(
        f"{number}: {listing([table.title[:90]]) or 'no title'} (line {sheet.lines[table.body[0]]})"
        for number, table in enumerate(tables, 1)
    )
    advice = f"Choose one with table, by words of its title or by its number. {menu}."
    if title is None:
        raise DataError(f"{sheet.origin} holds {len(tables)} tables. {advice}")
    raise SpecificationError(f"table={title!r} matches {len(matches)} of the tables in {sheet.origin}. {advice}")


def _titled(tables: list[Table], title: str) -> list[Table]:
    if title.isdecimal() and 1 <= int(title) <= len(tables):
        return [tables[int(title) - 1]]
    wanted = _words(title)
    exact = [table for table in tables if _words(table.title) == wanted]
    return exact or [
        table for table in tables if all(any(own.startswith(word) for own in _words(table.title)) for word in wanted)
    ]


def _words(text: str) -> list[str]:
    return re.findall(r"\w+", text.casefold())
