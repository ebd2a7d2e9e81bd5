"""Every example in the manual runs and prints what is shown, and every link leads somewhere."""

import re
from pathlib import Path

import manual
import pytest

import supplypact as sp
from supplypact.chain.spec import descendants
from supplypact.cli import app
from supplypact.scenarios.deal_rules import NamedProtocol
from supplypact.scenarios.firm import Firm

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


def prose(page):
    return manual.BLOCK.sub("", page.read_text(encoding="utf-8"))


def links(page):
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / name).resolve() if name else page, anchor) for name, anchor in found]


def broken_links(page):
    def anchors(target):
        headings = re.findall(r"^#+ (.*)", prose(target), re.M)
        return [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]

    return [
        (target.name, anchor)
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


@every_page
def test_the_examples_run_as_shown(page, monkeypatch):
    # A protocol that a test or an earlier page defined would add its row to `audit --compare`.
    earlier = {each for each in descendants(NamedProtocol) if not each.__module__.startswith("supplypact.")}
    monkeypatch.setattr(
        "supplypact.scenarios.deal_rules.descendants",
        lambda family: (each for each in descendants(family) if each not in earlier),
    )
    changed = manual.changes(page.read_text(encoding="utf-8"), manual.run_page(page))
    assert not changed, "\n".join([*changed, f"If that is right: python tests/manual.py --refresh {page}"])


@every_page
def test_links_resolve(page):
    assert broken_links(page) == []


def test_a_missing_page_or_heading_is_a_broken_link(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A `title`\n[a](#a-title) [b](gone.md) [c](page.md#comment)\n```python\n# comment\n```\n")
    assert broken_links(page) == [("gone.md", ""), ("page.md", "comment")]


def test_the_index_lists_every_page():
    index = DOCS / "index.md"
    assert set(DOCS.rglob("*.md")) - {index} - {target for target, _ in links(index)} == set()


def test_the_reference_leaves_nothing_out():
    api, commands, keys = (prose(DOCS / "reference" / f"{page}.md") for page in ("api", "commands", "scenarios"))
    assert [name for name in sp.__all__ if f"`{name}" not in api] == []
    assert [each for each in app.registered_commands if f"`{each.callback.__name__}" not in commands] == []
    assert [key for key in (*sp.Scenario.model_fields, *Firm.model_fields) if f"`{key}`" not in keys] == []


@pytest.mark.parametrize("tolerance", [0, manual.WIDEST_TOLERANCE])
@pytest.mark.parametrize(
    ("shown", "printed"),
    [
        ("Statement for 2009-04 to 2016-05", "Statement for 1700-04 to 2016-05"),
        ("Statement for 2009-04 to 2016-05", "Statement for 2010-04 to 2016-05"),
        ("from 01.04.2009", "from 01.05.2009"),
        ("The deal saves 13.5 a month", "The deal saves -13.5 a month"),
        ("The deal saves 0.001 a month", "The deal saves -0.001 a month"),
        ("The deal saves 13.5 a month", "The deal loses 13.5 a month"),
        ("The deal saves 13.5 a month, ...", "The deal saves 14.0 a month, or 168 a year"),
        ("of 258 checked.", "of 259 checked."),
        ("Verdict: trial", "Verdict: trial run"),
    ],
)
def test_no_tolerance_accepts_another_date_sign_word_or_count(shown, printed, tolerance):
    assert manual.matches(shown, shown, tolerance)
    assert not manual.matches(shown, printed, tolerance)


def test_a_last_digit_may_differ_only_in_a_marked_example():
    shown, printed = "shop   1,031.77   -5.59", "shop 1,031.78 -5.59"
    assert not manual.matches(shown, printed, manual.tolerance_in(None))
    assert manual.matches(shown, printed, manual.tolerance_in("varies by 1%: the search ends elsewhere"))


@pytest.mark.parametrize("note", ["varies by 20%: the search ends elsewhere", "varies by 1%", "varies by 1%: "])
def test_a_tolerance_must_be_narrow_and_have_a_reason(note):
    with pytest.raises(ValueError, match="the reason"):
        manual.tolerance_in(note)


def test_lines_must_come_in_the_order_shown_with_omissions_marked():
    output = "first\nsecond\nthird\n"
    assert manual.updated("first\n...\nthird\n", output) == "first\n...\nthird\n"
    assert manual.updated("third\n...\nfirst\n", output) == "third\n...\n"
    assert manual.updated("first\nthird\n", output) == output


def test_a_stale_page_fails_until_it_is_refreshed(tmp_path):
    text = '```toml\n# w.toml\n"A,B" = 10\n```\n\n```console\n$ supplypact share --worths w.toml\n...\n{}\n...\n```\n'
    page = tmp_path / "page.md"
    page.write_text(text.format("Together the firms save -10.00."))
    assert manual.main([str(page)]) == 1
    assert manual.main(["--refresh", str(page)]) == 0
    assert page.read_text() == text.format("Together the firms save 10.00.")
    assert manual.main([str(page)]) == 0
