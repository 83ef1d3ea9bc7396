"""The same sheet as several libraries write it. Only openpyxl's is read by its own writer."""

import io
from datetime import date

import openpyxl
import xlsxwriter
import xlwt
from odf import opendocument, table, text
from odf.namespaces import TABLENS
from openpyxl.utils.datetime import CALENDAR_MAC_1904


class Padded(int):
    """A number that is shown with five digits."""


def is_formula(value):
    return isinstance(value, str) and value.startswith("=")


def by_openpyxl(rows, merged=(), hidden=(), is_1904=False):
    """Rows and columns count from 0. Each of `merged` is a column, its first row and its last."""
    book = openpyxl.Workbook()
    if is_1904:
        book.epoch = CALENDAR_MAC_1904
    sheet = book.active
    for number, row in enumerate(rows):
        for column, value in enumerate(row):
            cell = sheet.cell(number + 1, column + 1, value)
            if isinstance(value, Padded):
                cell.number_format = "00000"
    for column, first, last in merged:
        sheet.merge_cells(start_row=first + 1, end_row=last + 1, start_column=column + 1, end_column=column + 1)
    for number in hidden:
        sheet.row_dimensions[number + 1].hidden = True
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def by_xlsxwriter(rows, merged=(), hidden=(), is_1904=False):
    with xlsxwriter.Workbook(stream := io.BytesIO(), {"date_1904": is_1904}) as book:
        sheet = book.add_worksheet()
        formats = {Padded: book.add_format({"num_format": "00000"}), date: book.add_format({"num_format": "d.m.yy"})}
        for column, first, last in merged:
            sheet.merge_range(first, column, last, column, "")
        for number, row in enumerate(rows):
            for column, value in enumerate(row):
                sheet.write(number, column, value, formats.get(type(value)))
        for number in hidden:
            sheet.set_row(number, options={"hidden": True})
    return stream.getvalue()


def by_xlwt(rows, merged=(), hidden=(), is_1904=False):
    book = xlwt.Workbook()
    book.dates_1904 = is_1904
    sheet = book.add_sheet("List", cell_overwrite_ok=True)
    formats = {Padded: "00000", date: "d.m.yy"}
    for column, first, last in merged:
        sheet.merge(first, last, column, column)
    for number, row in enumerate(rows):
        for column, value in enumerate(row):
            style = xlwt.easyxf(num_format_str=formats.get(type(value), "General"))
            sheet.write(number, column, xlwt.Formula(value[1:]) if is_formula(value) else value, style)
    for number in hidden:
        sheet.row(number).hidden = True
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def ods_cell(value):
    if value is None:
        return table.TableCell()
    if is_formula(value):
        return table.TableCell(formula=f"of:{value}")
    if isinstance(value, date):
        cell = table.TableCell(valuetype="date", datevalue=value.isoformat())
    elif isinstance(value, str):
        cell = table.TableCell(valuetype="string")
    else:
        cell = table.TableCell(valuetype="float", value=value)
    cell.addElement(text.P(text=f"{value:05}" if isinstance(value, Padded) else str(value)))
    return cell


def by_odfpy(rows, merged=(), hidden=(), is_1904=False):
    book = opendocument.OpenDocumentSpreadsheet()
    if is_1904:
        settings = table.CalculationSettings()
        settings.addElement(table.NullDate(datevalue="1904-01-01"))
        settings.firstChild.attributes[TABLENS, "date-value"] = "1904-1-1"  # As Gnumeric writes it.
        book.spreadsheet.addElement(settings)
    cells = [list(map(ods_cell, row)) for row in rows]
    for column, first, last in merged:
        cells[first][column].setAttribute("numberrowsspanned", last - first + 1)
        for number in range(first + 1, last + 1):
            cells[number][column] = table.CoveredTableCell()
    sheet = table.Table(name="List")
    for number, cells_of_row in enumerate(cells):
        row = table.TableRow(visibility="filter" if number in hidden else "visible")
        for cell in cells_of_row:
            row.addElement(cell)
        sheet.addElement(row)
    rest = table.TableRow(numberrowsrepeated=1_048_000)  # As LibreOffice ends a sheet.
    rest.addElement(table.TableCell(numbercolumnsrepeated=16_384))
    sheet.addElement(rest)
    book.spreadsheet.addElement(sheet)
    book.write(stream := io.BytesIO())
    return stream.getvalue()


WRITERS = [by_openpyxl, by_xlsxwriter, by_xlwt, by_odfpy]
