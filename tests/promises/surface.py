"""What a program can rely on, as data. Run it with a release installed to record that release:

python tests/promises/surface.py > tests/promises/api-COMMIT.json
"""

import ast
import dataclasses
import inspect
import json
import re
import textwrap
from pathlib import Path

import typer

import bidsforge
from bidsforge import cli, hookspecs, testing

_SPECIAL = ("__iter__", "__len__", "__add__", "__call__", "__getitem__", "__contains__")


def parameters(function):
    """Each as name, kind and default: None if it is required, "..." if it is not a plain value."""

    def default(value):
        is_plain = value is None or isinstance(value, str | int | float)
        return None if value is inspect.Parameter.empty else repr(value) if is_plain else "..."

    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p.default)] for p in found if p.name != "self"]


def _own_classes(kind):
    return [base for base in kind.__mro__ if base.__module__.startswith("bidsforge")]


def _attributes(base):
    """Those that its methods set on ``self``, and its fields."""
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base))))
    stored = (n for n in nodes if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store))
    fields = dataclasses.fields(base) if dataclasses.is_dataclass(base) else ()
    return [*(n.attr for n in stored if ast.unparse(n.value) == "self"), *(f.name for f in fields)]


def _of_class(name, kind):
    yield name, parameters(kind.__init__) if inspect.isfunction(kind.__init__) else None
    for base in _own_classes(kind):
        for member in [*vars(base), *_attributes(base)]:
            if not member.startswith("_") or member in _SPECIAL:
                value = getattr(kind, member, None)
                yield (
                    f"{name}.{member}",
                    parameters(value) if inspect.isroutine(value) and callable(value) else None,
                )


def python_names():
    for module in (bidsforge, testing):
        for name in module.__all__:
            value, full = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(value):
                yield from _of_class(full, value)
            else:
                is_function = inspect.isfunction(inspect.unwrap(value))
                yield full, parameters(value) if is_function else None


def abstract_methods():
    classes = {name: getattr(bidsforge, name) for name in bidsforge.__all__}
    for name, kind in classes.items():
        yield from (f"{name}.{method}" for method in getattr(kind, "__abstractmethods__", ()))


def hooks():
    for name, hook in vars(hookspecs).items():
        if name.startswith("bidsforge_"):
            yield name
            yield from (f"{name} {argument}" for argument, _, _ in parameters(hook))


def _choices(command, name):
    stated = str(inspect.signature(command.callback).parameters[name].annotation)
    return re.findall(r"\w+", "".join(re.findall(r"Literal\[(.*?)\]", stated)))


def commands(command=None, path="bidsforge"):
    command = command or typer.main.get_command(cli.app)
    yield path
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    yield from (f"{path} argument {n}: {p.name}" for n, p in enumerate(arguments, 1))
    for option in (p for p in command.params if p not in arguments):
        for flag in option.opts:
            yield f"{path} {flag}"
            yield from (f"{path} {flag} {choice}" for choice in _choices(command, option.name))
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def plugins():
    registry = bidsforge.load_plugins()
    schemas = {name: plugin.site.options_schema for name, plugin in registry.sites.items()}
    schemas |= {f"derive {name}": p.options_schema for name, (_, p) in registry.pipelines.items()}
    schemas |= {name: bidsforge.bundled_schema(name) for name in ("study", "codebook", "findings")}
    for name, schema in schemas.items():
        yield name
        yield from (f"{name} {key}" for key in _keys(bidsforge.Schema(schema or {}).rules))


def _keys(rules):
    if isinstance(rules, dict):
        yield from rules.get("properties", ())
    for inner in rules.values() if isinstance(rules, dict) else rules:
        if isinstance(inner, dict | list):
            yield from _keys(inner)


def rule_ids():
    """Those that the manual lists and the source holds."""
    root = Path(bidsforge.__file__).parents[1]

    def found(pattern, *globs):
        paths = (path for glob in globs for path in root.glob(glob))
        return {rule for path in paths for rule in re.findall(pattern, path.read_text("utf-8"))}

    rule = r"([a-z0-9-]+\.(?!(?:tsv|json|csv|txt|db|yaml|mat|py)\b)[a-z-]+)"
    in_source = found(f'"{rule}"', "bidsforge/**/*.py", "plugins/**/*.py")
    return in_source & found(f"`{rule}`", "docs/**/*.md")


def surface():
    lists = (abstract_methods, hooks, commands, plugins, rule_ids)
    return {
        "python": dict(sorted(python_names(), key=lambda item: item[0])),
        **{make.__name__: sorted(set(make())) for make in lists},
    }


if __name__ == "__main__":
    print(re.sub(r"\n {3,}|\n  (?=\])", "", json.dumps(surface(), indent=1)))
