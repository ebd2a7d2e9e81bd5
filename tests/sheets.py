"""Reading a term sheet as a planner would, and as a rival would."""

import html
import math
import re
from collections import defaultdict

import numpy as np
import pandas as pd

FUNCTIONS = {
    "MAX": max,
    "MIN": min,
    "ROUND": round,
    "IF": lambda condition, yes, no: yes if condition else no,
    "CEILING": lambda amount, step: step * math.ceil(amount / step - 1e-9),
}
NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?"


def text_of(page):
    return html.unescape(re.sub(r"<[^>]*>", " ", page.split("<body>")[1]))


def rows_of(page, kind):
    tables = "".join(re.findall(rf'<table class="{kind}">(.*?)</table>', page, re.S))
    return [[html.unescape(cell) for cell in re.findall(r">([^<]*)</t[hd]>", row)] for row in tables.split("<tr>")[1:]]


def figures_in(notice):
    (_, *header), *rows, _ = rows_of(notice, "figures")
    names = [name.replace(" ", "_") for name in header]
    return pd.DataFrame([[float(cell.replace(",", "")) for cell in row[1:]] for row in rows], columns=names)


def key_figures(page):
    """The numbers in a page's tiles: a sum, the ends of its range, and a chance."""
    shown = " ".join(re.findall(r"<dd[^>]*>([^<]*)", page)).replace("80% range", "")
    return [float(each.replace(",", "")) for each in re.findall(NUMBER, shown)]


def supposed(words):
    return {name: float(value) for name, value in re.findall(rf"(\w+) ({NUMBER})", words)}


class Spreadsheet:
    """A planner's, made from the printed page alone, or from a product's row in the file beside it."""

    def __init__(self, page, cells=()):
        self.columns, self.formulas = defaultdict(list), {}
        for name, cell in cells or rows_of(page, "formula"):
            if cell.startswith("="):
                self.formulas[name] = re.sub(r"(\w+)\[(\d+)\]", r"earlier('\1', \2)", cell[2:])
            elif same := re.fullmatch(r"(\S+) in each of the (\d+)", cell):
                self.columns[name] = [float(same[1])] * int(same[2])
            else:
                self.columns[name] = [float(each) for each in cell.split(", ")]
        self.inputs = [name for name, _ in rows_of(page.split("What you disclose")[0], "meaning")]

    @classmethod
    def of_row(cls, page, row):
        cells = row.drop(["unit_value", "in words", "notes"]).dropna().items()
        return cls(page, [(key[8:], cell) if key.startswith("earlier ") else (key, f"= {cell}") for key, cell in cells])

    def work_out(self, name, row):
        return eval(self.formulas[name], FUNCTIONS | {"earlier": lambda column, lag: self.columns[column][-lag]}, row)

    def order(self, **known):
        row = {name: known[name] for name in self.inputs}
        for name in self.formulas:
            if name != "payment":
                row[name] = self.work_out(name, row)
        for name, value in row.items():
            self.columns[name].append(value)
        return row["order"]


def leaks(rates, deal, firm, said):
    """The numbers shown that are another firm's rate, times a round number or a share that the deal names.

    The rates have five digits, so a number with fewer than four gives none away.
    """
    terms = deal.agreement.transfers.terms
    shares = [*terms.get("fractions", {}).values(), terms.get("buyer_share", 1), terms.get("revenue_share", 1)]
    factors = {1 / 4, 1 / 3, 1 / 2, 2 / 3, 3 / 4, 1, 1.5, 2, 3, 4, 10, 12, 100, *shares, *(1 - each for each in shares)}
    rates = [rate for name, each in rates.items() if name != firm for rate in each.in_use().values()]
    multiples = np.outer(list(factors), rates)
    shown = [each.replace(",", "").lstrip("-") for each in re.findall(NUMBER, said)]
    return [
        each
        for each in shown
        if len(each.replace(".", "").strip("0")) >= 4
        and np.abs(multiples - float(each)).min() <= 0.5 * 10.0 ** -len(each.partition(".")[2])
    ]
