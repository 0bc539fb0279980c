"""Checks the rules on imports and type names that docs/architecture.md states.

- The top-level modules of `src/` import only modules of a lower layer.
- No source files import each other in a circle.
- No two types have the same name.

An import counts for the file that defines the item, however often a `mod.rs` re-exports the item.
"""

import graphlib
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

ItemPath = tuple[str, ...]

# The layers of src/, from the top down. Modules of one layer do not import each other.
LAYERS = [
    {"cli"},
    {"daemon"},
    {"http"},
    {"record_stream"},
    {"composites", "webhooks"},
    {"feed"},
    {"history"},
    {"query"},
    {"monitor"},
    {"config"},
    {"venue", "store", "mock"},
    {"net", "tasks"},
]

COMMENT_OR_LITERAL = re.compile(r"""//[^\n]*|\br(\#*)".*?"\1|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])'""", re.DOTALL)
USE = re.compile(r"^[ \t]*(pub(?:\([^)]*\))? )?use ([^;]+);", re.MULTILINE)
QUALIFIED_NAME = re.compile(r"(?<![\w:])\w+(?:::\w+)+")
ITEM = re.compile(r"\b(?:struct|enum|trait|type|fn|const|static) (\w+)")
TYPE = re.compile(r"^(?:pub(?:\([^)]*\))? )?(?:struct|enum|trait|type) (\w+)", re.MULTILINE)


@dataclass
class Module:
    """One source file."""

    file: Path
    code: str
    # The path behind each name that a `use` brings into scope.
    names: dict[str, ItemPath] = field(default_factory=dict)
    # The modules of its `use module::*` statements.
    globs: list[ItemPath] = field(default_factory=list)
    # The paths that its own code uses. Re-exports are not among them.
    used: list[ItemPath] = field(default_factory=list)


def expand_use(tree: str) -> Iterator[tuple[ItemPath, str]]:
    """Yields each path of a `use` tree, with the name that the path is given."""
    prefixes: list[ItemPath] = [()]
    for text, delimiter in re.findall(r"([^{},]*)([{},]|$)", tree):
        text, _, alias = text.strip().partition(" as ")
        path = prefixes[-1] + tuple(part for part in text.split("::") if part)
        if delimiter == "{":
            prefixes.append(path)
            continue
        if text:
            path = path[:-1] if path[-1] == "self" else path
            yield path, alias or path[-1]
        if delimiter == "}":
            prefixes.pop()


def read_module(file: Path) -> Module:
    without_tests = re.split(r"#\[cfg\(test\)\]\nmod \w+ \{", file.read_text())[0]
    code = COMMENT_OR_LITERAL.sub("", without_tests)
    module = Module(file, USE.sub("", code))
    for is_public, tree in USE.findall(code):
        for path, name in expand_use(tree):
            if name == "*":
                module.globs.append(path[:-1])
            else:
                module.names[name] = path
            if not is_public:
                module.used.append(path)
    module.used += [tuple(name.split("::")) for name in QUALIFIED_NAME.findall(module.code)]
    return module


def read_workspace() -> dict[ItemPath, Module]:
    """Returns every module of the daemon and the inner crates, by its path from the crate's name."""
    crates = {"vwapd": Path("src")}
    for folder in Path("crates").iterdir():
        crates[folder.name.replace("-", "_")] = folder / "src"
    modules = {}
    for crate, root in crates.items():
        for file in sorted(root.rglob("*.rs")):
            parts = file.relative_to(root).with_suffix("").parts
            if parts[-1] in ("mod", "lib"):
                parts = parts[:-1]
            modules[(crate, *parts)] = read_module(file)
    return modules


def resolve(modules: dict[ItemPath, Module], scope: ItemPath, path: ItemPath) -> ItemPath | None:
    """Returns the module that defines `path` as written in `scope`, or None for another crate's."""
    if not path:
        return scope
    first, rest = path[0], path[1:]
    module = modules[scope]
    if first in ("crate", "super", "self"):
        target = {"crate": scope[:1], "super": scope[:-1], "self": scope}[first]
        return resolve(modules, target, rest)
    is_child = (*scope, first) in modules
    if is_child and (rest or first not in module.names):
        return resolve(modules, (*scope, first), rest)
    if (first,) in modules:
        return resolve(modules, (first,), rest)
    if first in module.names and module.names[first][0] != first:
        return resolve(modules, scope, module.names[first] + rest)
    if is_child:
        return (*scope, first)
    if first in ITEM.findall(module.code):
        return scope
    found = (resolve(modules, scope, glob + path) for glob in module.globs if glob[0] != first)
    return next(filter(None, found), None)


def find_imports(modules: dict[ItemPath, Module]) -> dict[ItemPath, set[ItemPath]]:
    """Returns the other modules whose items each module uses."""
    imports = {}
    for scope, module in modules.items():
        # A `use` of a module as a whole counts only through the items that are then named.
        items = [path for path in module.used if not names_a_module(modules, scope, path)]
        targets = (resolve(modules, scope, path) for path in items)
        imports[scope] = {target for target in targets if target and target != scope}
    return imports


def names_a_module(modules: dict[ItemPath, Module], scope: ItemPath, path: ItemPath) -> bool:
    target = resolve(modules, scope, path)
    return target is not None and target[-1] == path[-1]


def layer_faults(modules: dict[ItemPath, Module]) -> Iterator[str]:
    depth = {name: index for index, layer in enumerate(LAYERS) for name in layer}
    for scope, targets in find_imports(modules).items():
        if scope[0] != "vwapd" or scope in (("vwapd",), ("vwapd", "main")):
            continue
        if scope[1] not in depth:
            yield f"{modules[scope].file} is in no layer: add its module to LAYERS in {__file__}"
            continue
        for target in sorted(targets):
            is_other_module = target[0] == "vwapd" and len(target) > 1 and target[1] != scope[1]
            if is_other_module and depth.get(target[1], -1) <= depth[scope[1]]:
                yield f"{modules[scope].file} imports {modules[target].file}, of no lower layer"


def circle_faults(modules: dict[ItemPath, Module]) -> Iterator[str]:
    imports = find_imports(modules)
    while True:
        try:
            graphlib.TopologicalSorter(imports).prepare()
            return
        except graphlib.CycleError as error:
            circle = list(reversed(error.args[1]))
            yield "a circle of imports: " + " -> ".join(str(modules[it].file) for it in circle)
            imports[circle[0]].remove(circle[1])


def name_faults(modules: dict[ItemPath, Module]) -> Iterator[str]:
    files = defaultdict(list)
    for module in modules.values():
        for name in TYPE.findall(module.code):
            files[name].append(str(module.file))
    for name, places in sorted(files.items()):
        if len(places) > 1:
            yield f"{name} names several types: {', '.join(places)}"


def main() -> int:
    modules = read_workspace()
    faults = [*layer_faults(modules), *circle_faults(modules), *name_faults(modules)]
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
