"""The README's figures are those of the saved results."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
README = " ".join((ROOT / "README.rst").read_text("utf-8").split())


def first_table(name):
    """Return the rows of a page's first table, each a dict by heading."""
    text = (ROOT / "doc" / "results" / f"{name}.rst").read_text("utf-8")
    _, head, body = re.split(r"^ +=[= ]+$", text, flags=re.MULTILINE)[:3]
    lines = (head.strip(), *body.strip().splitlines())
    header, *rows = (re.split(r" {2,}", line.strip()) for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


def column(rows, heading):
    return sorted(float(row[heading]) for row in rows)


def test_the_spline_on_amounts():
    least, *others = column(first_table("spline_tables"), "Over the best")
    assert f"on {len(others)} of {len(others) + 1} public tables, the spline" in README
    assert f"error is {others[0]:.2f} to {others[-1]:.2f} times" in README
    assert f"On the other it is {least:.2f} times." in README


def test_the_spline_on_other_outcomes():
    *others, worst = column(first_table("spline_outcomes"), "Over the best")
    assert f"on {len(others)} of {len(others) + 1} public tables, its loss" in README
    assert f"loss is {others[0]:.2f} to {others[-1]:.2f} times" in README
    assert f"On the other it is {worst:.2f} times" in README


def test_the_search():
    problems = {}
    for row in first_table("optimize_decisions"):
        if row["Method"] == "ours":
            methods = problems[row["Problem"].partition(",")[0]] = []
        methods.append((float(row["Excess, %"]), row["Method"], row["Feasible"]))
    (ours, _, feasible), *peers = problems["two limits"]
    assert f"{ours:.1f}% over the least, and meets the limits in {feasible}" in README
    assert "``{1}`` pays {0:.1f}%".format(*min(peers)) in README
    (ours, *_), *peers = problems["30 inputs"]
    assert "we pay {0:.0f}%, and {2} {1:.0f}%".format(ours, *min(peers)) in README

    rows, peers = first_table("optimize_peers"), ["TPE", "ASTRO-DF", "Nelder–Mead"]
    lost = sum(min(float(row[p]) for p in peers) < float(row["Ours"]) for row in rows)
    assert f"a peer wins {lost} of {len(rows)} cases" in README


def test_the_best_of_a_list():
    rows = first_table("selection_confidence")
    right, ratios = column(rows, "Right"), column(rows, "Ratio of runs")
    assert f"right {right[0]:.1%} of the time or more in {len(rows)} cases" in README
    assert f"in {ratios[0]:.2f} to {ratios[-1]:.2f} times the runs of KN++" in README
