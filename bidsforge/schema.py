"""JSON Schema, offline, with violations put in plain words."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bidsforge.documents import read_document
from bidsforge.findings import BidsforgeError, listing, suggest

if TYPE_CHECKING:
    from jsonschema import ValidationError
    from referencing import Resource

_TYPE_WORDS = {
    "object": "a mapping of keys to values",
    "array": "a list",
    "string": "text",
    "integer": "a whole number",
    "number": "a number",
    "boolean": "true or false",
    "null": "nothing",
}
_EXPECTED = {
    "minimum": "at least {}",
    "maximum": "at most {}",
    "exclusiveMinimum": "more than {}",
    "exclusiveMaximum": "less than {}",
    "multipleOf": "a multiple of {}",
    "const": "{}",
    "pattern": "text that matches {}",
    "format": "a valid {}",
    "minLength": "at least {} characters",
    "maxLength": "at most {} characters",
    "minItems": "at least {} items",
    "maxItems": "at most {} items",
    "minProperties": "at least {} keys",
    "uniqueItems": "no item twice",
}


def bundled_schema(name: str) -> Path:
    """The path of a schema that ships with bidsforge, such as ``"codebook"``."""
    package = Path(__file__).parent
    installed = package / "_schemas"
    folder = installed if installed.is_dir() else package.parent / "schemas"
    return folder / f"{name}.schema.json"


@dataclass(frozen=True)
class Violation:
    """One broken rule. ``keys`` leads to the value; ``keyword`` is the schema's."""

    keys: tuple[Any, ...]
    keyword: str
    value: Any
    expected: str
    rules: Mapping[str, Any]

    @property
    def where(self) -> str:
        parts = (f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.keys)
        return "".join(parts).lstrip(".") or "the top level"

    def __str__(self) -> str:
        if self.keyword == "required":
            return f"'{self.where}' is missing"
        if self.keyword == "additionalProperties":
            return f"'{self.where}' is not a known key"
        return f"{self.where} is {show(self.value)}; expected {self.expected}"

    @property
    def fix(self) -> str:
        if self.keyword == "additionalProperties":
            return suggest(self.keys[-1], self.rules.get("properties", ()))
        if self.keyword == "enum":
            return suggest(self.value, self.rules["enum"])
        return "Add it." if self.keyword == "required" else "Correct the value."


def show(value: Any) -> str:
    """A value as a message quotes it."""
    if isinstance(value, float):
        return f"{value:.6g}"
    text = f"'{value}'" if isinstance(value, str) else json.dumps(value, default=str)
    return text if len(text) <= 60 else text[:57] + "..."


class Schema:
    """A JSON Schema 2020-12. A ``$ref`` may name a local file, never a network address."""

    def __init__(self, source: Path | Mapping[str, Any]) -> None:
        self.path = source if isinstance(source, Path) else None
        self.rules: Mapping[str, Any] = _load(source) if isinstance(source, Path) else source
        self._validator: Any = None

    @cached_property
    def properties(self) -> dict[str, Any]:
        """The top level's properties, with those that ``allOf`` and ``$ref`` bring in."""
        found: dict[str, Any] = {}
        for part, resolver in self._parts(self.rules, self._resolver()):
            for name, stated in part.get("properties", {}).items():
                for rules, _ in self._parts(stated, resolver):
                    found[name] = {**found.get(name, {}), **rules}
                found.setdefault(name, {})
        return found

    @cached_property
    def named_properties(self) -> list[str]:
        """Those too that only a condition or an alternative names."""
        parts = self._parts(self.rules, self._resolver(), conditional=True)
        keys = ("properties", "dependentSchemas")
        return list(dict.fromkeys(n for part, _ in parts for k in keys for n in part.get(k, ())))

    def part(self, keyword: str) -> Schema | None:
        """The schema under one of bidsforge's own keywords, such as ``x-cohort``."""
        parts = [p[keyword] for p, _ in self._parts(self.rules, self._resolver()) if keyword in p]
        if not parts:
            return None
        check_schema(parts[-1], self.path or "")
        schema = Schema({"$defs": self.rules.get("$defs", {}), **parts[-1]})
        schema.path = self.path
        return schema

    def violations(self, instance: Any) -> list[Violation]:
        from jsonschema import Draft202012Validator
        from referencing.exceptions import Unresolvable

        if self._validator is None:
            self._validator = Draft202012Validator(
                self._rooted(),
                registry=self._registry(),
                format_checker=Draft202012Validator.FORMAT_CHECKER,
            )
        try:
            errors = list(self._validator.iter_errors(instance))
        except (Unresolvable, RecursionError) as error:
            raise self._unresolvable(getattr(error, "ref", "a loop")) from None
        found = {(v.keys, v.keyword, v.expected): v for e in errors for v in _explain(e)}
        return list(found.values())

    def _rooted(self) -> dict[str, Any]:
        return {**self.rules, "$id": (self.path or Path("schema")).absolute().as_uri()}

    def _registry(self) -> Any:
        from referencing import Registry

        return Registry(retrieve=_retrieve)  # type: ignore[call-arg]

    def _resolver(self) -> Any:
        from referencing.jsonschema import DRAFT202012

        return self._registry().resolver_with_root(DRAFT202012.create_resource(self._rooted()))

    def _parts(
        self, rules: Any, resolver: Any, *, conditional: bool = False, depth: int = 0
    ) -> Iterator[tuple[Mapping[str, Any], Any]]:
        """The schemas that apply to the same value as ``rules``, each with its resolver."""
        from referencing.exceptions import Unresolvable

        if not isinstance(rules, Mapping) or depth > 8:
            return
        inner = [(part, resolver) for part in rules.get("allOf", ())]
        if "$ref" in rules:
            try:
                target = resolver.lookup(rules["$ref"])
            except Unresolvable:
                raise self._unresolvable(rules["$ref"]) from None
            inner.insert(0, (target.contents, target.resolver))
        if conditional:
            branches = [*rules.get("anyOf", ()), *rules.get("oneOf", ())]
            branches += [*map(rules.get, ("if", "then", "else", "not"))]
            branches += rules.get("dependentSchemas", {}).values()
            inner += [(branch, resolver) for branch in branches]
        for part, its_resolver in inner:
            yield from self._parts(part, its_resolver, conditional=conditional, depth=depth + 1)
        yield rules, resolver

    def _unresolvable(self, ref: object) -> BidsforgeError:
        return BidsforgeError(
            "schema.invalid",
            f"The schema's $ref ({ref}) cannot be resolved; bidsforge never uses the network.",
            "Save the schema that it names beside this one, and refer to it by file name.",
            self.path or "",
        )


@cache
def _load_bundled(path: Path) -> Any:
    return json.loads(path.read_bytes())


def _load(path: Path) -> Any:
    if path.is_relative_to(bundled_schema("any").parent):
        return _load_bundled(path)
    rules = read_document(path).data
    check_schema(rules, path)
    return rules


def check_schema(rules: Any, path: Path | str = "") -> None:
    """Refuse what is not a JSON Schema 2020-12."""
    from jsonschema import Draft202012Validator, SchemaError

    try:
        if not isinstance(rules, dict):
            raise SchemaError("its top level is not a mapping")
        Draft202012Validator.check_schema(rules)
    except SchemaError as error:
        where = "/".join(map(str, error.absolute_path))
        raise BidsforgeError(
            "schema.invalid",
            f"Not a valid JSON Schema 2020-12{f' at {where}' if where else ''}: {error.message}.",
            "Correct the schema.",
            path,
        ) from None


def _retrieve(uri: str) -> Resource[Any]:
    from urllib.parse import urlparse
    from urllib.request import url2pathname

    from referencing.jsonschema import DRAFT202012

    address = urlparse(uri)
    if address.scheme != "file" or address.netloc:
        raise LookupError(uri)
    return DRAFT202012.create_resource(_load(Path(url2pathname(address.path))))


def _explain(error: ValidationError) -> Iterator[Violation]:
    keys, keyword = tuple(error.absolute_path), str(error.validator)
    rules: Any = error.schema if isinstance(error.schema, Mapping) else {}
    instance: Any = error.instance
    if keyword == "required":
        for name in rules["required"]:
            if name not in instance:
                yield Violation((*keys, name), keyword, None, "a value", rules)
    elif keyword == "additionalProperties" and "patternProperties" not in rules:
        for name in instance:
            if name not in rules.get("properties", ()):
                yield Violation((*keys, name), keyword, instance[name], "no such key", rules)
    elif branch := _only_branch_of_right_type(error):
        for inner in branch:
            yield from _explain(inner)
    else:
        yield Violation(keys, keyword, instance, _expected(error), rules)


def _only_branch_of_right_type(error: ValidationError) -> list[ValidationError]:
    """Of the alternatives in ``anyOf``, the errors of the one that the user plainly meant."""
    branches: dict[Any, list[ValidationError]] = {}
    for inner in error.context or ():
        branches.setdefault(inner.relative_schema_path[0], []).append(inner)
    fitting = [
        errors
        for errors in branches.values()
        if not any(inner.validator == "type" and not inner.relative_path for inner in errors)
    ]
    return fitting[0] if len(fitting) == 1 else []


def _expected(error: ValidationError) -> str:
    keyword = str(error.validator)
    limit: Any = error.validator_value
    if keyword == "type":
        return " or ".join(_TYPE_WORDS[t] for t in ([limit] if isinstance(limit, str) else limit))
    if keyword == "enum":
        return f"one of {listing(map(show, limit), 12)}"
    if keyword in _EXPECTED:
        return _EXPECTED[keyword].format(show(limit))
    if error.context:
        return " or ".join(dict.fromkeys(map(_expected, error.context)))
    if keyword == "required":
        return f"a value for {listing(limit)}"
    rules: Any = error.schema if isinstance(error.schema, Mapping) else {}
    return str(rules.get("description", f"a value that the schema's '{keyword}' rule allows"))
