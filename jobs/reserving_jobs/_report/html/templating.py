"""The Jinja2 templates that the report and the review page share. They escape all text."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from reserving_jobs._report.formats import Markup, amount


@cache
def environment() -> Environment:
    templates = Environment(
        loader=PackageLoader("reserving_jobs._report.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.filters["amount"] = amount
    return templates


def render(template: str, /, **context: Any) -> Markup:
    return Markup(environment().get_template(template).render(context))
