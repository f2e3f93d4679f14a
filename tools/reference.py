"""A hook of MkDocs, which appends each public name's docstring to docs/reference.md."""

import inspect
import textwrap

import docstring_parser

import napari_primaldual as npd


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri != "reference.md":
        return markdown
    items = [getattr(npd, name) for name in npd.__all__ if name != "convex"]
    functions = [item for item in items if inspect.isfunction(item)]
    classes = [item for item in items if inspect.isclass(item)]
    parts = ["## Functions", *map(entry, functions), "## Classes", *map(entry, classes)]
    return "\n\n".join([markdown, *parts])


def entry(item):
    parsed = docstring_parser.parse(inspect.getdoc(item), docstring_parser.Style.NUMPYDOC)
    parts = [f"### {item.__name__}", as_text(parsed.description)]
    if inspect.isfunction(item):
        parts.insert(1, fenced(call_of(item)))
    parts += [term(one.arg_name, one.description) for one in parsed.params]
    for one in parsed.many_returns:
        parts.append(term(f"Returns {one.type_name}", one.description))
    parts += [term(f"Raises {one.type_name}", one.description) for one in parsed.raises]
    parts += [as_text(one.description) for one in parsed.meta if one.args == ["references"]]
    if parsed.examples:
        lines = (line for one in parsed.examples for line in (one.snippet, one.description))
        parts.append(fenced("\n".join(filter(None, lines)), "pycon"))
    if inspect.isclass(item):
        parts += members_of(item)
    return "\n\n".join(parts)


def members_of(cls):
    own = [name for name in dir(cls) if not (name.startswith("_") or hasattr(Exception, name))]
    for name in own:
        member = getattr(cls, name)
        if inspect.isroutine(member) and name not in ("count", "index"):
            yield term(call_of(member), inspect.getdoc(member))


def call_of(function):
    """Its signature, without the types."""
    signature = inspect.signature(function)
    kept = (one for one in signature.parameters.values() if one.name != "self")
    bare = inspect.Signature([one.replace(annotation=one.empty) for one in kept])
    return function.__name__ + str(bare)


def term(name, description):
    return f"`{name}`\n:   " + " ".join(as_text(description).split())


def as_text(description):
    return (description or "").replace("<", "&lt;")


def fenced(code, language="python"):
    if language == "python":
        code = textwrap.fill(code, 88, subsequent_indent="    ")
    return f"```{language}\n{code}\n```"
