"""The HTML templates, which write users' text as text. What they share is in ``markup.html``."""

from functools import cache

import jinja2

from supplypact import __version__
from supplypact.report.document import Bullet, printable


def render(template: str, **parts: object) -> str:
    return _environment().get_template(template).render(version=__version__, **parts)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("supplypact.report.pages", ""),
        autoescape=True,
        trim_blocks=True,
        finalize=lambda value: printable(value) if type(value) in (str, Bullet) else value,
    )
    environment.tests["bullet"] = lambda block: isinstance(block, Bullet)
    return environment
