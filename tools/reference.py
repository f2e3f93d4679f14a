"""A hook of MkDocs, which appends each public name's docstring to docs/reference.md."""

import dataclasses
import inspect
import re
import textwrap
from types import FunctionType

import docstring_parser

import napari_primaldual as npd

CODE = re.compile(r"(`[^`]*`)")
MARKUP = re.compile(r"[*_\[\]\\]")
NO_DOCSTRING = {"report": "A `Report` of how the result was reached."}


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "reference.md":
        return markdown
    items = [getattr(npd, name) for name in npd.__all__ if name != "convex"]
    sections = {
        "Functions": filter(inspect.isfunction, items),
        "Classes": filter(inspect.isclass, items),
        "The module convex": [getattr(npd.convex, name) for name in npd.convex.__all__],
    }
    parts = [markdown]
    for title, members in sections.items():
        parts += [f"## {title}", *map(entry, members)]
    return "\n\n".join(parts)


def entry(item):
    parts = [f"### {item.__name__}"]
    if inspect.isfunction(item):
        return "\n\n".join([*parts, fenced(call_of(item)), *described(item)])
    if item.__name__ in (*npd.convex.__all__, "Camera") and dataclasses.is_dataclass(item):
        parts.append(fenced(call_of(item)))
    return "\n\n".join([*parts, *described(item), *fields_of(item), *members_of(item)])


def described(item):
    """The paragraphs of its numpydoc docstring."""
    parsed = docstring_parser.parse(inspect.getdoc(item), docstring_parser.Style.NUMPYDOC)
    yield as_text(parsed.description)
    sections = {
        "Parameters": [term(one.arg_name, as_text(one.description)) for one in parsed.params],
        "Returns": [term(one.type_name, as_text(one.description)) for one in parsed.many_returns],
        "Raises": [term(one.type_name, as_text(one.description)) for one in parsed.raises],
        "References": [as_text(one.description) for one in parsed.meta if "references" in one.args],
        "Example": [example(parsed.examples)] if parsed.examples else [],
    }
    for title, paragraphs in sections.items():
        if paragraphs:
            yield from (f"**{title}**", *paragraphs)


def example(steps):
    lines = (line for step in steps for line in (step.snippet, step.description) if line)
    prose, prompt, code = "\n".join(lines).partition(">>>")
    return f"{as_text(prose)}\n\n{fenced(prompt + code, 'pycon')}"


def fields_of(cls):
    """Those that have a docstring of their own."""
    parsed = docstring_parser.parse_from_object(cls)
    found = {one.arg_name: one.description for one in parsed.params}
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        text = found.get(field.name) or NO_DOCSTRING.get(field.name)
        if text and not field.name.startswith("_"):
            yield term(field.name, as_text(text))


def members_of(cls):
    """The methods and properties that it describes itself, and so none that it only overrides."""
    for name, member in vars(cls).items():
        if isinstance(member, property | classmethod | FunctionType) and name[0] != "_":
            title = name if isinstance(member, property) else call_of(getattr(cls, name))
            if member.__doc__:
                yield term(title, "\n\n".join(described(member)))


def call_of(item):
    """Its signature, without the types."""
    kept = (one for one in inspect.signature(item).parameters.values() if one.name != "self")
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in kept])
    return item.__name__ + str(bare)


def term(name, markdown):
    return f"`{name}`\n:   " + textwrap.indent(markdown, "    ").strip()


def as_text(description):
    """Markdown in which only backticks have a meaning, since formulas are full of its signs."""
    pieces = CODE.split(description or "")
    pieces[::2] = [MARKUP.sub(r"\\\g<0>", piece).replace("<", "&lt;") for piece in pieces[::2]]
    return "".join(pieces)


def fenced(code, language="python"):
    if language == "python":
        code = textwrap.fill(code, 76, subsequent_indent="    ", break_on_hyphens=False)
    return f"```{language}\n{code}\n```"
