"""Writes a table as pandas, R, NumPy, MATLAB and Excel do."""

import re

import numpy as np
import openpyxl
import pandas as pd
import scipy.io

WRITERS = {}


def writer(suffix, rows=True, columns=True):
    """Whether the form can hold names for rows, and for columns."""

    def register(function):
        WRITERS[function.__name__] = function, suffix, rows, columns
        return function

    return register


def frame(values, rows, columns, corner):
    def labels(names):
        return [int(name) if name.isdigit() else name for name in names] if names else None

    return pd.DataFrame(values, labels(rows), labels(columns)).rename_axis(corner if rows else None)


@writer(".csv")
def pandas_csv(path, values, rows, columns, corner):
    frame(values, rows, columns, corner).to_csv(path)


@writer(".tsv")
def pandas_tabs(path, values, rows, columns, corner):
    frame(values, rows, columns, corner).to_csv(path, sep="\t", index=bool(rows))


@writer(".csv")
def pandas_bare(path, values, rows, columns, corner):
    frame(values, rows, columns, corner).to_csv(path, index=bool(rows), header=bool(columns))


@writer(".xlsx")
def pandas_excel(path, values, rows, columns, corner):
    frame(values, rows, columns, corner).to_excel(path)


@writer(".parquet")
def pandas_parquet(path, values, rows, columns, corner):
    table = frame(values, rows, None, corner)
    table.set_axis(list(columns or map(str, table.columns)), axis=1).to_parquet(path)


def r_text(values, rows, columns, separator=",", mark=".", corner='""', numbered=True, dots=False):
    columns = columns or [f"V{k + 1}" for k in range(values.shape[1])]
    if dots:
        columns = [re.sub(r"^(?=\d)", "X", re.sub(r"[^\w.]", ".", name)) for name in columns]
    rows = rows or ([str(k + 1) for k in range(len(values))] if numbered else None)
    lines = [[corner] * bool(rows and corner) + [f'"{name}"' for name in columns]]
    for k, row in enumerate(values):
        cells = [f"{value:.15g}".replace(".", mark) for value in row]
        lines.append([f'"{rows[k]}"'] * bool(rows) + cells if rows else cells)
    return "".join(separator.join(line) + "\n" for line in lines)


@writer(".csv")
def r_write_csv(path, values, rows, columns, corner):
    path.write_text(r_text(values, rows, columns), encoding="utf-8")


@writer(".csv")
def r_write_csv2(path, values, rows, columns, corner):
    path.write_text(r_text(values, rows, columns, ";", ",", numbered=False), encoding="utf-8")


@writer(".txt")
def r_write_table(path, values, rows, columns, corner):
    path.write_text(r_text(values, rows, columns, " ", corner=""), encoding="utf-8")


@writer(".csv")
def r_data_frame(path, values, rows, columns, corner):
    path.write_text(r_text(values, rows, columns, dots=True), encoding="utf-8")


@writer(".txt", rows=False, columns=False)
def numpy_savetxt(path, values, *_):
    np.savetxt(path, values)


@writer(".npy", rows=False, columns=False)
def numpy_save(path, values, *_):
    np.save(path, values)


@writer(".mat", rows=False, columns=False)
def matlab_save(path, values, *_):
    scipy.io.savemat(path, {"A": values}, do_compression=True)


def cells(values, rows, columns, corner):
    header = [[corner or ""] * bool(rows) + list(columns)] if columns else []
    return header + [
        list(rows[k : k + 1] if rows else []) + row for k, row in enumerate(values.tolist())
    ]


def plain_text(path, table, separator, mark, **how):
    def spelt(cell):
        return cell if isinstance(cell, str) else f"{cell:.15g}".replace(".", mark)

    path.write_text("".join(separator.join(map(spelt, row)) + "\n" for row in table), **how)


@writer(".csv", rows=False, columns=False)
def matlab_writematrix(path, values, *_):
    plain_text(path, values.tolist(), ",", ".")


@writer(".csv")
def matlab_writetable(path, values, rows, columns, corner):
    columns = columns or [f"Var{k + 1}" for k in range(values.shape[1])]
    plain_text(path, cells(values, rows, columns, "Row"), ",", ".", encoding="utf-8")


@writer(".csv")
def excel_csv(path, *table):
    plain_text(path, cells(*table), ",", ".", encoding="utf-8-sig", newline="\r\n")


@writer(".txt")
def excel_unicode_text(path, *table):
    plain_text(path, cells(*table), "\t", ".", encoding="utf-16", newline="\r\n")


@writer(".xlsx")
def excel_workbook(path, *table):
    book = openpyxl.Workbook()
    for row in cells(*table):
        book.active.append(
            [
                int(c) if isinstance(c, str) and c.isdigit() else c or (None if c == "" else c)
                for c in row
            ]
        )
    book.save(path)
